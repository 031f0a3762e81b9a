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
    private long _discardedBelow;
    private long _freedBelow;

    public long SegmentBytes => segmentBytes;

    /// <summary>Opens the segments that hold a range, all of which must be there in full.</summary>
    public void Open(long begin, long end)
    {
        for (var number = begin / segmentBytes; begin < end && number * segmentBytes < end; number++)
        {
            if (!_segments.ContainsKey(number))
            {
                _segments[number] = disk.Open(
                    family.NameOf(number),
                    Math.Min(segmentBytes, end - (number * segmentBytes))
                );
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
        var buffer = used?.Buffer;
        if (buffer is null || buffer.Length < length || buffer.Length > 2 * length)
        {
            buffer?.Dispose();
            buffer = disk.NewReadBuffer(length + (used is null ? 0 : disk.Files.ReadAlignment));
        }

        FileRange? range = null;
        try
        {
            for (var done = 0; done < length; )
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
            if (address < Volatile.Read(ref _discardedBelow))
            {
                return null;
            }

            return range = new FileRange(buffer, start, length);
        }
        catch (ObjectDisposedException)
        {
            return null;
        }
        finally
        {
            if (range is null)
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
                _segments[number] = file = disk.Create(family.NameOf(number));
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

        for (; count > 0; count--)
        {
            IFile file;
            lock (_unsynced)
            {
                file = _unsynced[0];
                _unsynced.RemoveAt(0);
            }

            disk.Sync(file);
        }
    }

    /// <summary>Closes the segments that lie wholly below an address, which must have been synced. Reads in flight still finish.</summary>
    public void CloseBelow(long address)
    {
        foreach (var (number, file) in _segments)
        {
            if (number < address / segmentBytes && _segments.TryRemove(number, out _))
            {
                file.Dispose();
            }
        }
    }

    /// <summary>Deletes the segments below the one that holds <paramref name="begin"/>, and those that start at <paramref name="end"/> or later.</summary>
    public void DeleteOutside(long begin, long end)
    {
        CloseBelow(begin);
        disk.Delete(family, number => number < begin / segmentBytes || number > (end - 1) / segmentBytes);
    }

    /// <summary>Frees the blocks below an address in its own segment, if the file system can. One at a time.</summary>
    public void DiscardBelow(long address)
    {
        var end = Align.Down(address, Disk.BlockBytes);
        var (number, bytes) = Math.DivRem(end, segmentBytes);
        var name = family.NameOf(number);
        if (bytes == 0 || end <= _freedBelow || !disk.List().Contains(name))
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
}
