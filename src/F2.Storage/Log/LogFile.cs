using System.Runtime.InteropServices;
using F2.Storage.Io;
using F2.Storage.Memory;

namespace F2.Storage.Log;

/// <summary>
/// The disk part of a log. It adds checksums to the records that it writes, and verifies all it reads.
/// </summary>
internal sealed class LogFile(Disk disk, SegmentedFile segments, RecordChecksums checksums, int stagingBytes)
    : IDisposable
{
    /// <summary>A checksum can fail because of the transfer, so a record is damaged only if it fails twice.</summary>
    public const int FailuresToBelieveDamage = 2;

    // The written part of the block in which the last flush ended. The next flush writes that block again, which is
    // safe because a checkpoint pads the log to a block's end, and so never relies on such a block.
    private readonly byte[] _partialBlock = new byte[Disk.BlockBytes];
    private NativeBuffer? _staging;
    private volatile bool _isDisposed;

    public SegmentedFile Segments => segments;

    public RecordChecksums Checksums => checksums;

    /// <summary>
    /// Writes the records of a range that no longer changes. After a failure, the same range can be written again.
    /// </summary>
    public Task WriteAsync(PageRing pages, long from, long to) => disk.RunAsync(() => Write(pages, from, to));

    /// <summary>
    /// Reads the record at an address below <paramref name="end"/>, or returns null if its segment has been deleted.
    /// </summary>
    public async ValueTask<RecordCopy?> ReadAsync(long address, int sizeGuess, long end, int valueLimit)
    {
        var failures = 0;
        while (failures < FailuresToBelieveDamage)
        {
            var length = (int)Math.Min(sizeGuess, end - address);
            var read = await segments.ReadAsync(address, length).ConfigureAwait(false);
            if (read is not { } range)
            {
                // Only closing the store takes away a segment that has not been truncated.
                ObjectDisposedException.ThrowIf(_isDisposed, typeof(F2Store));
                return null;
            }

            var verdict = checksums.Verify(range.From(address), address, end, valueLimit, out var needed);
            if (verdict == Verdict.Intact)
            {
                var record = Record.In(range.From(address));
                return new RecordCopy(range.Buffer, record, record.ValueLength <= valueLimit);
            }

            range.Dispose();
            sizeGuess = Math.Max(sizeGuess, needed);
            if (verdict == Verdict.Damaged)
            {
                failures++;
            }
        }

        throw Damage(address);
    }

    public F2StorageException Damage(long address) => segments.Damage(address, "the record there fails its checksum");

    public void Dispose()
    {
        _isDisposed = true;
        segments.Dispose();
        _staging?.Dispose();
    }

    private void Write(PageRing pages, long from, long to)
    {
        _staging ??= disk.NewWriteBuffer(stagingBytes);
        var writer = new BlockWriter(segments, _staging.Span, Align.Down(from, Disk.BlockBytes));
        writer.Write(_partialBlock.AsSpan(0, (int)(from % Disk.BlockBytes)));
        var address = from;
        while (address < to)
        {
            var record = pages[address];
            var header = checksums.Stamp(record, address);
            writer.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<RecordHeader>(in header)));
            writer.Write(record.Key);
            writer.Write(record.Value);
            address += record.Size;
            writer.ZeroTo(address);
        }

        writer.Finish().CopyTo(_partialBlock);
    }

    /// <summary>
    /// Streams bytes to a file through an aligned buffer. Pages are not written from where they are, because lock bits
    /// change in them during the write, which file systems with checksums of their own do not allow.
    /// </summary>
    private ref struct BlockWriter(SegmentedFile file, Span<byte> buffer, long address)
    {
        private readonly Span<byte> _buffer = buffer;
        private long _address = address;
        private int _used;

        public void Write(scoped ReadOnlySpan<byte> bytes)
        {
            while (!bytes.IsEmpty)
            {
                var part = Take(bytes.Length);
                bytes[..part.Length].CopyTo(part);
                bytes = bytes[part.Length..];
            }
        }

        public void ZeroTo(long end)
        {
            while (_address + _used < end)
            {
                Take((int)(end - _address - _used)).Clear();
            }
        }

        /// <summary>Writes what is left, and returns the used part of the last block.</summary>
        public readonly ReadOnlySpan<byte> Finish()
        {
            var blocks = _buffer[..Align.Up(_used, Disk.BlockBytes)];
            blocks[_used..].Clear();
            file.Write(_address, blocks);
            var lastBlockStart = _used - (_used % Disk.BlockBytes);
            return blocks[lastBlockStart.._used];
        }

        private Span<byte> Take(int wanted)
        {
            if (_used == _buffer.Length)
            {
                file.Write(_address, _buffer);
                _address += _used;
                _used = 0;
            }

            var part = _buffer.Slice(_used, Math.Min(wanted, _buffer.Length - _used));
            _used += part.Length;
            return part;
        }
    }
}
