using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Durability;

/// <summary>A write's place in the journal. It must be filled or cancelled promptly, because its group waits for that.</summary>
internal readonly ref struct JournalSlot(JournalGroup? group, Span<byte> bytes, long version)
{
    private readonly Span<byte> _bytes = bytes;

    /// <summary>A version without a place, for a write that is not journaled.</summary>
    public JournalSlot(long version)
        : this(null, default, version) { }

    public long Version => version;

    public void Finish(bool written, in RecordContent content)
    {
        if (group is null)
        {
            return;
        }

        if (written)
        {
            JournalFormat.WriteEntry(_bytes, content);
        }
        else
        {
            JournalFormat.WritePadding(_bytes);
        }

        group.Leave();
    }
}

/// <summary>
/// The writes that are synced together. Places are given out under the journal's lock and filled outside it.
/// The entry that overflows the buffer, whatever its size, gets a larger one and is the group's last.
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

    /// <summary>Those who wait for this group, newest first.</summary>
    public CommitWaiter? Waiters { get; set; }

    public bool IsEmpty => _length == JournalFormat.GroupHeaderBytes;

    public bool IsHalfFull => _length > _buffer.Length / 2;

    public bool IsFull => _overflow is not null;

    public long EndWith(int entryBytes) => Address + Align.Up(_length + entryBytes, Disk.BlockBytes);

    public JournalSlot Reserve(int entryBytes, VersionClock versions)
    {
        if (_length + entryBytes > _buffer.Length)
        {
            (_overflow, _overflowStart) = (disk.NewWriteBuffer(_length + entryBytes), _length);
        }

        OpenedAt = IsEmpty ? Environment.TickCount64 : OpenedAt;
        LastVersion = versions.Next();
        Interlocked.Increment(ref _unfilled);
        (_length, Entries) = (_length + entryBytes, Entries + 1);
        return new JournalSlot(this, (_overflow ?? _buffer).Span.Slice(_length - entryBytes, entryBytes), LastVersion);
    }

    public void Leave() => Interlocked.Decrement(ref _unfilled);

    /// <summary>Waits until every place is filled, and returns the blocks to write.</summary>
    public ReadOnlySpan<byte> Seal(JournalFormat format)
    {
        for (var spinner = default(SpinWait); Volatile.Read(ref _unfilled) != 0; )
        {
            spinner.SpinOnce(sleep1Threshold: -1);
        }

        var blocks = (_overflow ?? _buffer).Span[..Align.Up(_length, Disk.BlockBytes)];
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
        (Address, _length, Entries) = (address, JournalFormat.GroupHeaderBytes, 0);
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
