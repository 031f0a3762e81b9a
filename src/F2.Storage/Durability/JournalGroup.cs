using F2.Storage.Io;
using F2.Storage.Memory;

namespace F2.Storage.Durability;

/// <summary>
/// The writes that are committed together. Slots are given out under the journal's lock and filled outside it.
/// The entry that overflows the buffer, whatever its size, gets a larger buffer and is the group's last.
/// </summary>
internal sealed class JournalGroup(Disk disk, int bufferBytes) : IDisposable
{
    private readonly NativeBuffer _buffer = disk.NewWriteBuffer(bufferBytes);
    private NativeBuffer? _overflow;
    private int _overflowStart;
    private int _length = JournalFormat.GroupHeaderBytes;
    private int _unfilled;

    public long Address { get; private set; }

    public long LastVersion { get; private set; }

    public int Entries { get; private set; }

    /// <summary>When the first entry came, in <see cref="Environment.TickCount64"/>.</summary>
    public long OpenedAt { get; private set; }

    /// <summary>The callers that wait for this group, newest first.</summary>
    public CommitWaiter? Waiters { get; set; }

    public bool IsEmpty => _length == JournalFormat.GroupHeaderBytes;

    public bool IsHalfFull => _length > _buffer.Length / 2;

    public bool IsFull => _overflow is not null;

    /// <summary>The address at which the next group starts, if no entry is added to this one.</summary>
    public long End => EndWith(entryBytes: 0);

    /// <summary>The address at which this group would end with one more entry.</summary>
    public long EndWith(int entryBytes) => Address + Align.Up(_length + entryBytes, Disk.BlockBytes);

    public JournalSlot Reserve(int entryBytes, VersionClock versions)
    {
        var offset = _length;
        if (offset + entryBytes > _buffer.Length)
        {
            // Earlier slots may still be being filled, so their bytes are copied over only when the group is sealed.
            _overflow = disk.NewWriteBuffer(offset + entryBytes);
            _overflowStart = offset;
        }

        if (IsEmpty)
        {
            OpenedAt = Environment.TickCount64;
        }

        LastVersion = versions.Next();
        Interlocked.Increment(ref _unfilled);
        _length = offset + entryBytes;
        Entries++;
        var buffer = _overflow ?? _buffer;
        return new JournalSlot(this, buffer.Span.Slice(offset, entryBytes), LastVersion);
    }

    /// <summary>Records that one slot has been filled.</summary>
    public void NoteFilled() => Interlocked.Decrement(ref _unfilled);

    /// <summary>Removes the list of waiters, and returns it.</summary>
    public CommitWaiter? TakeWaiters()
    {
        var waiters = Waiters;
        Waiters = null;
        return waiters;
    }

    /// <summary>Waits until every slot is filled, and returns the blocks to write.</summary>
    public ReadOnlySpan<byte> Seal(JournalFormat format)
    {
        var spinner = default(SpinWait);
        while (Volatile.Read(ref _unfilled) != 0)
        {
            spinner.SpinOnce(sleep1Threshold: -1);
        }

        var buffer = _overflow ?? _buffer;
        var blocks = buffer.Span[..Align.Up(_length, Disk.BlockBytes)];
        if (_overflow is not null)
        {
            _buffer.Span[.._overflowStart].CopyTo(blocks);
        }

        blocks[_length..].Clear();
        format.Seal(blocks[.._length], Address);
        return blocks;
    }

    /// <summary>Makes this the empty group at an address.</summary>
    public void Reset(long address)
    {
        DropOverflow();
        Address = address;
        _length = JournalFormat.GroupHeaderBytes;
        Entries = 0;
    }

    public void DropOverflow()
    {
        _overflow?.Dispose();
        _overflow = null;
    }

    public void Dispose()
    {
        DropOverflow();
        _buffer.Dispose();
    }
}
