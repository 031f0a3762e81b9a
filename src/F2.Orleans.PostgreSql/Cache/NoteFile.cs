using System.IO.Hashing;
using System.Text.Json;
using F2.Storage.Hosting;

namespace F2.Orleans.PostgreSql.Cache;

/// <summary>A small file in the data directory: a checksum, then JSON. It is replaced whole or not at all.</summary>
internal sealed class NoteFile<T>(string path)
    where T : class
{
    private const int ChecksumBytes = sizeof(ulong);

    public string Path => path;

    /// <summary>Returns null if there is no such file.</summary>
    /// <exception cref="IOException">It cannot be read, or is damaged.</exception>
    public async Task<T?> ReadAsync()
    {
        if (!File.Exists(path))
        {
            return null;
        }

        var bytes = await File.ReadAllBytesAsync(path).ConfigureAwait(false);
        if (bytes.Length < ChecksumBytes || !bytes.AsSpan().StartsWith(XxHash3.Hash(bytes.AsSpan(ChecksumBytes))))
        {
            throw new IOException($"'{path}' is damaged.");
        }

        return JsonSerializer.Deserialize<T>(bytes.AsSpan(ChecksumBytes));
    }

    public Task WriteAsync(T note)
    {
        var json = JsonSerializer.SerializeToUtf8Bytes(note);
        return DurableFile.WriteAsync(path, replaces: true, WriteToAsync);

        async Task<bool> WriteToAsync(Stream stream)
        {
            await stream.WriteAsync(XxHash3.Hash(json)).ConfigureAwait(false);
            await stream.WriteAsync(json).ConfigureAwait(false);
            return true;
        }
    }

    public void Delete() => DurableFile.Delete(path);
}
