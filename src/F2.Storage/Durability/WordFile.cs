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

    // Where the buffer starts in the file, in bytes.
    private long _offset;

    // The next word of the buffer, and how many words have been read into the buffer.
    private int _position;
    private int _filled;

    private Span<ulong> Words => MemoryMarshal.Cast<byte, ulong>(_buffer.Span);

    /// <summary>Adds a word. It blocks whenever the buffer is full.</summary>
    public void Write(ulong word)
    {
        SkipChecksum();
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
        SkipChecksum();
        return Words[_position++];
    }

    /// <summary>Steps over the first word of a block, which is the block's checksum.</summary>
    private void SkipChecksum()
    {
        if (_position % WordsPerBlock == 0)
        {
            _position++;
        }
    }

    /// <summary>Computes the checksum of the block that starts at a word of the buffer.</summary>
    private ulong ChecksumAt(int word)
    {
        var contents = MemoryMarshal.AsBytes(Words.Slice(word + 1, WordsPerBlock - 1));
        var fileOffset = _offset + (word * sizeof(ulong));
        return XxHash3.HashToUInt64(contents, seed + fileOffset);
    }

    private void WriteBuffer()
    {
        var words = Align.Up(_position, WordsPerBlock);
        Words[_position..words].Clear();
        for (var word = 0; word < words; word += WordsPerBlock)
        {
            Words[word] = ChecksumAt(word);
        }

        disk.Write(file, _offset, MemoryMarshal.AsBytes(Words[..words]));
        _offset += words * sizeof(ulong);
        _position = 0;
    }

    private async ValueTask<ulong> RefillAsync()
    {
        _offset += _filled * sizeof(ulong);
        _position = 0;
        _filled = 0;
        var bytes = (int)Math.Min(_buffer.Length, Align.Down(disk.LengthOf(file) - _offset, Disk.BlockBytes));
        if (bytes <= 0)
        {
            throw Damage("the file ends there, too early");
        }

        await disk.ReadAsync(file, _offset, _buffer.Pointer, bytes).ConfigureAwait(false);

        // The position moves along, because it gives the offset in the report of damage.
        while (_position < bytes / sizeof(ulong))
        {
            if (Words[_position] != ChecksumAt(_position))
            {
                throw Damage("the block there fails its checksum");
            }

            _position += WordsPerBlock;
        }

        _filled = _position;
        _position = 0;
        return Take();
    }
}
