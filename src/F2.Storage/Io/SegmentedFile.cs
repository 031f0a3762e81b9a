using System.Collections.Concurrent;
using F2.Storage.Memory;

namespace F2.Storage.Io;

/// <summary>
/// An endless range of addresses, stored as files of equal size so that its oldest part can be deleted.
/// Any thread may read; one at a time writes, and one at a time syncs.
/// </summary>
internal sealed class SegmentedFile(Disk disk, FileFamily family, long segmentBytes) : IDisposable
{
    private readonly ConcurrentDictionary<long, IFile> _segments = new();
    private readonly List<IFile> _unsynced = [];

    // Reads below this address are refused. It rises before blocks are discarded.
    private long _discardedBelow;

    // The discard has been made up to this address. It rises afterwards, so a discard that threw is tried again.
    private long _freedBelow;

    public long SegmentBytes => segmentBytes;

    /// <summary>Opens the segments that hold a range, all of which must be there in full.</summary>
    public void Open(long begin, long end)
    {
        if (begin >= end)
        {
            return;
        }

        for (var number = begin / segmentBytes; number * segmentBytes < end; number++)
        {
            if (!_segments.ContainsKey(number))
            {
                var minLength = Math.Min(segmentBytes, end - (number * segmentBytes));
                _segments[number] = disk.Open(family.NameOf(number), minLength);
            }
        }
    }

    /// <summary>Reads at least the given range, or returns null if a part of it is closed or discarded.</summary>
    /// <param name="address">The start of the range.</param>
    /// <param name="length">Its length.</param>
    /// <param name="used">An earlier result, whose memory this call takes over.</param>
    public async ValueTask<FileRange?> ReadAsync(long address, int length, FileRange? used = null)
    {
        var start = Align.Down(address, disk.Files.ReadAlignment);
        length = Align.Up((int)(address - start) + length, disk.Files.ReadAlignment);
        var buffer = BufferFor(length, used?.Buffer);
        var callerOwnsBuffer = false;
        try
        {
            var done = 0;
            while (done < length)
            {
                var (number, offset) = Math.DivRem(start + done, segmentBytes);
                if (!_segments.TryGetValue(number, out var file))
                {
                    return null;
                }

                var part = (int)Math.Min(length - done, segmentBytes - offset);
                await disk.ReadAsync(file, offset, buffer.Pointer + done, part).ConfigureAwait(false);
                done += part;
            }

            // Checked after the read, which gets zeros from blocks that were discarded meanwhile.
            var isClosed = !_segments.ContainsKey(start / segmentBytes);
            if (isClosed || address < Volatile.Read(ref _discardedBelow))
            {
                return null;
            }

            callerOwnsBuffer = true;
            return new FileRange(buffer, start, length);
        }
        catch (ObjectDisposedException)
        {
            return null;
        }
        finally
        {
            if (!callerOwnsBuffer)
            {
                buffer.Dispose();
            }
        }
    }

    public void Write(long address, ReadOnlySpan<byte> data)
    {
        while (!data.IsEmpty)
        {
            var (number, offset) = Math.DivRem(address, segmentBytes);
            if (!_segments.TryGetValue(number, out var file))
            {
                file = disk.Create(family.NameOf(number));
                _segments[number] = file;
            }

            var part = (int)Math.Min(data.Length, segmentBytes - offset);
            disk.Write(file, offset, data[..part]);
            lock (_unsynced)
            {
                if (!_unsynced.Contains(file))
                {
                    _unsynced.Add(file);
                }
            }

            address += part;
            data = data[part..];
        }
    }

    /// <summary>Syncs every write that ended before this call. It does not sync the names of new segments.</summary>
    public void Sync()
    {
        int count;
        lock (_unsynced)
        {
            count = _unsynced.Count;
        }

        for (var i = 0; i < count; i++)
        {
            // The file leaves the list before its sync, so a write during the sync puts it back.
            IFile file;
            lock (_unsynced)
            {
                file = _unsynced[0];
                _unsynced.RemoveAt(0);
            }

            disk.Sync(file);
        }
    }

    /// <summary>Closes the segments that lie wholly below an address, which must have been synced.</summary>
    public void CloseBelow(long address) => Close(number => number < address / segmentBytes);

    /// <summary>Closes the segments whose numbers meet a condition, which must have been synced.</summary>
    public void Close(Func<long, bool> which)
    {
        foreach (var (number, file) in _segments)
        {
            if (which(number) && _segments.TryRemove(number, out _))
            {
                file.Dispose();
            }
        }
    }

    /// <summary>
    /// Deletes the segments below the one that holds <paramref name="begin"/>, and those that start at
    /// <paramref name="end"/> or later.
    /// </summary>
    public void DeleteOutside(long begin, long end)
    {
        CloseBelow(begin);
        var first = begin / segmentBytes;
        var last = (end - 1) / segmentBytes;
        disk.Delete(family, number => number < first || number > last);
    }

    /// <summary>
    /// Frees the blocks below an address in the segment that holds it, if the file system can. Only one thread at a
    /// time may call this.
    /// </summary>
    public void DiscardBelow(long address)
    {
        var end = Align.Down(address, Disk.BlockBytes);
        var (number, bytes) = Math.DivRem(end, segmentBytes);
        var name = family.NameOf(number);
        var hasBlocksToFree = bytes != 0 && end > _freedBelow;
        if (!hasBlocksToFree || !disk.List().Contains(name))
        {
            return;
        }

        Interlocked.Exchange(ref _discardedBelow, end);
        disk.TryDiscard(name, bytes);
        _freedBelow = end;
    }

    public F2StorageException Damage(long address, string what) =>
        disk.Damage(family.NameOf(address / segmentBytes), address % segmentBytes, what);

    public void Dispose() => CloseBelow(long.MaxValue);

    /// <summary>
    /// Reuses a buffer if it is long enough and at most twice as long as needed, or else replaces it.
    /// </summary>
    private NativeBuffer BufferFor(int length, NativeBuffer? used)
    {
        if (used is null)
        {
            return disk.NewReadBuffer(length);
        }

        if (used.Length >= length && used.Length <= 2 * length)
        {
            return used;
        }

        // The spare room lets the next read of this size fit, however its start is aligned.
        used.Dispose();
        return disk.NewReadBuffer(length + disk.Files.ReadAlignment);
    }
}
