using F2.Storage.Io;
using F2.Storage.Threading;

namespace F2.Storage.Durability;

/// <summary>
/// Commits groups to files on the store's disk. Each file is ready before the first group reaches it: written in full,
/// synced, and durably named. So a commit is an overwrite, whose sync has no metadata to wait for, and which needs no
/// space unless the file system copies on write.
/// </summary>
internal sealed class JournalFiles : ICommitTarget
{
    private readonly Lock _gate = new();
    private readonly Disk _disk;
    private readonly SegmentedFile _segments;
    private readonly long _maxSpareBytes;
    private readonly int _bufferBytes;
    private readonly BackgroundJob _job;

    // Addresses, in rising order. The files from _oldest up to _begin are spares, those up to _ready can be written,
    // and the background job prepares more up to _wanted.
    private long _oldest;
    private long _begin;
    private long _ready;
    private long _wanted;
    private long _pinned = long.MaxValue;

    /// <param name="disk">The store's disk.</param>
    /// <param name="segments">The journal's files.</param>
    /// <param name="begin">The start of a segment above all that exist.</param>
    /// <param name="maxSpareBytes">How much of the files that a checkpoint has released to keep for reuse.</param>
    /// <param name="bufferBytes">The size of the writes that fill a new file.</param>
    /// <param name="onFailure">Called when a file cannot be prepared.</param>
    public JournalFiles(
        Disk disk,
        SegmentedFile segments,
        long begin,
        long maxSpareBytes,
        int bufferBytes,
        Action<Exception> onFailure
    )
    {
        _disk = disk;
        _segments = segments;
        _maxSpareBytes = maxSpareBytes;
        _bufferBytes = bufferBytes;
        _oldest = begin;
        _begin = begin;
        _ready = begin;
        _wanted = begin;
        _job = new BackgroundJob(() => disk.RunAsync(Prepare), onFailure);
    }

    public long Begin => Volatile.Read(ref _begin);

    private long SegmentBytes => _segments.SegmentBytes;

    /// <summary>
    /// Whether the journal may reach this address. The block there must exist too,
    /// so that recovery can tell the journal's end from a missing file.
    /// </summary>
    public bool Covers(long end) => end < Volatile.Read(ref _ready);

    /// <summary>
    /// Prepares the next file in the background once the journal is half a file from the last one's end.
    /// </summary>
    public void KeepAheadOf(long end)
    {
        var ahead = end + (SegmentBytes / 2);
        if (!Covers(ahead))
        {
            Want(ahead);
            _job.Request();
        }
    }

    public async Task WaitToCoverAsync(long end, CancellationToken cancellationToken)
    {
        while (!Covers(end))
        {
            Want(end);
            await _job.RunAsync(cancellationToken).ConfigureAwait(false);
        }
    }

    public F2StorageException? TryCommit(long address, ReadOnlySpan<byte> blocks)
    {
        try
        {
            _segments.Write(address, blocks);
        }
        catch (F2StorageException exception) when (_disk.Failure is null)
        {
            // Writing the same blocks again is safe: nothing in them has been acknowledged as durable.
            return exception;
        }

        // A failed sync is never retried, because the system may have dropped the data and report success next time.
        _segments.Sync();
        return null;
    }

    /// <summary>Gives up the journal below an address, which a durable checkpoint has made unnecessary.</summary>
    public void Release(long begin)
    {
        Volatile.Write(ref _begin, begin);
        _job.Request();
    }

    /// <summary>Deletes the released files that are too many to keep, without waiting for the background job.</summary>
    public Task DeleteSparesAsync() => _disk.RunAsync(DeleteSpares);

    /// <summary>
    /// Keeps the files from an address on until <see cref="Unpin"/>. The address must not be below <see cref="Begin"/>.
    /// </summary>
    public void Pin(long address) => Volatile.Write(ref _pinned, address);

    public void Unpin() => Volatile.Write(ref _pinned, long.MaxValue);

    public async ValueTask DisposeAsync()
    {
        await _job.DisposeAsync().ConfigureAwait(false);
        _segments.Dispose();
    }

    /// <summary>Asks the next run of the background job to cover an address.</summary>
    private void Want(long end)
    {
        var wanted = Volatile.Read(ref _wanted);
        while (wanted < end + 1)
        {
            Interlocked.CompareExchange(ref _wanted, end + 1, wanted);
            wanted = Volatile.Read(ref _wanted);
        }
    }

    /// <summary>Returns the address below which files are released.</summary>
    private long DeleteSpares()
    {
        using var scope = _gate.EnterScope();
        var oldestNeeded = Math.Min(Begin, Volatile.Read(ref _pinned));
        var released = oldestNeeded - (oldestNeeded % SegmentBytes);
        _segments.CloseBelow(released);
        var maxSpareBytes = _disk.IsFull ? 0 : _maxSpareBytes;
        while (released - _oldest > maxSpareBytes)
        {
            _disk.Delete(NameAt(_oldest));
            _oldest += SegmentBytes;
        }

        return released;
    }

    private void Prepare()
    {
        using var scope = _gate.EnterScope();
        var released = DeleteSpares();

        // A request is cleared even if it fails, so that one large write on a full disk does not fail the small writes
        // after it.
        var wanted = Interlocked.Exchange(ref _wanted, 0);
        while (_ready < wanted)
        {
            if (_oldest < released)
            {
                _disk.Rename(NameAt(_oldest), NameAt(_ready));
                _oldest += SegmentBytes;
            }
            else
            {
                Create(NameAt(_ready));
            }

            _disk.SyncDirectory();
            _segments.Open(_ready, _ready + SegmentBytes);
            Volatile.Write(ref _ready, _ready + SegmentBytes);
        }
    }

    private void Create(string name)
    {
        try
        {
            FillWithZeros(name);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // A part of a file is of no use, and a checkpoint may need its space.
            _disk.Delete(name);
            throw;
        }
    }

    private void FillWithZeros(string name)
    {
        using var file = _disk.Create(name);
        using var zeros = _disk.NewWriteBuffer(_bufferBytes);
        zeros.Span.Clear();
        for (var offset = 0L; offset < SegmentBytes; offset += zeros.Length)
        {
            var bytes = (int)Math.Min(zeros.Length, SegmentBytes - offset);
            _disk.Write(file, offset, zeros.Span[..bytes]);
        }

        _disk.SyncNew(file);
    }

    private string NameAt(long address) => FileFamily.Journal.NameOf(address / SegmentBytes);
}
