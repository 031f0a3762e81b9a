using F2.Storage.LocalFiles;

namespace F2.Storage.Hosting;

/// <summary>
/// Writes a file outside a store, such as an export, with the care that the store's own files get: only its owner may
/// read it, and it gets its name only once it is whole and synced.
/// </summary>
internal static class DurableFile
{
    private const int BufferBytes = 64 << 10;

    /// <param name="path">The full path.</param>
    /// <param name="replaces">Whether a file that has that name already is replaced.</param>
    /// <param name="write">Writes the contents. Its result is returned.</param>
    public static async Task<T> WriteAsync<T>(string path, bool replaces, Func<Stream, Task<T>> write)
    {
        var partial = $"{path}.{Guid.NewGuid():N}.partial";
        try
        {
            T result;
            using (var stream = PrivateFiles.CreateFile(partial, BufferBytes))
            {
                result = await write(stream).ConfigureAwait(false);
                stream.Flush();
                FileControl.Sync(stream.SafeFileHandle);
            }

            ScannerRetry.OfThisSystem.Run(() => File.Move(partial, path, replaces));
            FileControl.SyncDirectory(Path.GetDirectoryName(path)!);
            return result;
        }
        finally
        {
            ScannerRetry.OfThisSystem.Run(() => File.Delete(partial));
        }
    }

    /// <summary>Deletes a file, if there is one, so that no crash brings it back.</summary>
    public static void Delete(string path)
    {
        ScannerRetry.OfThisSystem.Run(() => File.Delete(path));
        FileControl.SyncDirectory(Path.GetDirectoryName(path)!);
    }
}
