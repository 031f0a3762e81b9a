using System.IO.Hashing;
using System.Runtime.InteropServices;
using F2.Storage.Io;
using F2.Storage.Memory;

namespace F2.Storage.Durability;

/// <summary>
/// A sequence of 64-bit words in a file, either written or read. Each block starts with a checksum of its other words.
/// </summary>
internal sealed class WordFile(Disk disk, IFile file, long seed, int bufferBytes) : IDisposable
{
    private const int WordsPerBlock = Disk.BlockBytes / sizeof(ulong);

    private readonly NativeBuffer _buffer = disk.NewWriteBuffer(bufferBytes);
    private long _offset;
    private int _position;
    private int _filled;

    private Span<ulong> Words => MemoryMarshal.Cast<byte, ulong>(_buffer.Span);

    /// <summary>Adds a word. It blocks whenever the buffer is full.</summary>
    public void Write(ulong word)
    {
        _position += _position % WordsPerBlock == 0 ? 1 : 0;
        Words[_position++] = word;
        if (_position == Words.Length)
        {
            WriteBuffer();
        }
    }

    /// <summary>Writes what is left and syncs. It blocks.</summary>
    public void Finish()
    {
        WriteBuffer();
        disk.SyncNew(file);
    }

    public ValueTask<ulong> ReadAsync() => _position < _filled ? new(Take()) : RefillAsync();

    public F2StorageException Damage(string what) =>
        disk.Damage(file.Name, _offset + (_position * sizeof(ulong)), what);

    public void Dispose()
    {
        file.Dispose();
        _buffer.Dispose();
    }

    private ulong Take()
    {
        _position += _position % WordsPerBlock == 0 ? 1 : 0;
        return Words[_position++];
    }

    private ulong ChecksumAt(int word) =>
        XxHash3.HashToUInt64(
            MemoryMarshal.AsBytes(Words.Slice(word + 1, WordsPerBlock - 1)),
            seed + _offset + (word * sizeof(ulong))
        );

    private void WriteBuffer()
    {
        var words = Align.Up(_position, WordsPerBlock);
        Words[_position..words].Clear();
        for (var word = 0; word < words; word += WordsPerBlock)
        {
            Words[word] = ChecksumAt(word);
        }

        disk.Write(file, _offset, MemoryMarshal.AsBytes(Words[..words]));
        (_offset, _position) = (_offset + (words * sizeof(ulong)), 0);
    }

    private async ValueTask<ulong> RefillAsync()
    {
        (_offset, _position, _filled) = (_offset + (_filled * sizeof(ulong)), 0, 0);
        var bytes = (int)Math.Min(_buffer.Length, Align.Down(disk.LengthOf(file) - _offset, Disk.BlockBytes));
        if (bytes <= 0)
        {
            throw Damage("the file ends there, too early");
        }

        await disk.ReadAsync(file, _offset, _buffer.Pointer, bytes).ConfigureAwait(false);
        for (; _position < bytes / sizeof(ulong); _position += WordsPerBlock)
        {
            if (Words[_position] != ChecksumAt(_position))
            {
                throw Damage("the block there fails its checksum");
            }
        }

        (_filled, _position) = (_position, 0);
        return Take();
    }
}
