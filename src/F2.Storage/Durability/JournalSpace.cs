using F2.Storage.Io;
using F2.Storage.Threading;

namespace F2.Storage.Durability;

/// <summary>
/// Keeps journal files ready ahead of the writes: written in full, synced, and durably named. So a commit is an
/// overwrite, whose sync has no metadata to wait for, and which needs no space unless the file system copies on write.
/// </summary>
internal sealed class JournalSpace : IAsyncDisposable
{
    private readonly Lock _files = new();
    private readonly Disk _disk;
    private readonly long _maxSpareBytes;
    private readonly int _bufferBytes;
    private readonly BackgroundJob _job;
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
    /// <param name="onFailure">Is told when a file cannot be prepared.</param>
    public JournalSpace(
        Disk disk,
        SegmentedFile segments,
        long begin,
        long maxSpareBytes,
        int bufferBytes,
        Action<Exception> onFailure
    )
    {
        (_disk, Segments, _maxSpareBytes, _bufferBytes) = (disk, segments, maxSpareBytes, bufferBytes);
        _oldest = _begin = _ready = _wanted = begin;
        _job = new BackgroundJob(() => disk.RunAsync(Prepare), onFailure);
    }

    public SegmentedFile Segments { get; }

    /// <summary>The oldest address that recovery would need.</summary>
    public long Begin => Volatile.Read(ref _begin);

    private long SegmentBytes => Segments.SegmentBytes;

    /// <summary>
    /// Whether the journal may reach this address. The block there must exist too,
    /// so that recovery can tell the journal's end from a missing file.
    /// </summary>
    public bool Covers(long end) => end < Volatile.Read(ref _ready);

    /// <summary>Prepares the next file in the background once the journal is half a file from the last one's end.</summary>
    public void KeepAheadOf(long end)
    {
        if (!Covers(end + (SegmentBytes / 2)))
        {
            Want(end + (SegmentBytes / 2));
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

    /// <summary>Gives up the journal below an address, which a durable checkpoint has made unnecessary.</summary>
    public void Release(long begin)
    {
        Volatile.Write(ref _begin, begin);
        _job.Request();
    }

    /// <summary>Deletes the released files that are too many to keep, without waiting for the background to.</summary>
    public Task DeleteSparesAsync() => _disk.RunAsync(DeleteSpares);

    /// <summary>Keeps the files from an address on, which is not below <see cref="Begin"/>, until it is called with null.</summary>
    public void Pin(long? address) => Volatile.Write(ref _pinned, address ?? long.MaxValue);

    public async ValueTask DisposeAsync()
    {
        await _job.DisposeAsync().ConfigureAwait(false);
        Segments.Dispose();
    }

    private void Want(long end)
    {
        for (var wanted = Volatile.Read(ref _wanted); wanted < end + 1; wanted = Volatile.Read(ref _wanted))
        {
            Interlocked.CompareExchange(ref _wanted, end + 1, wanted);
        }
    }

    /// <summary>Returns the address below which files are released.</summary>
    private long DeleteSpares()
    {
        using var scope = _files.EnterScope();
        var released = Math.Min(Begin, Volatile.Read(ref _pinned)) / SegmentBytes * SegmentBytes;
        Segments.CloseBelow(released);
        var maxSpareBytes = _disk.IsFull ? 0 : _maxSpareBytes;
        for (; released - _oldest > maxSpareBytes; _oldest += SegmentBytes)
        {
            _disk.Delete(NameAt(_oldest));
        }

        return released;
    }

    private void Prepare()
    {
        using var scope = _files.EnterScope();
        var released = DeleteSpares();

        // A wish is used up even if it fails, so that one large write on a full disk does not fail the small ones after it.
        for (var wanted = Interlocked.Exchange(ref _wanted, 0); _ready < wanted; )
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
            Segments.Open(_ready, _ready + SegmentBytes);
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
            _disk.Write(file, offset, zeros.Span[..(int)Math.Min(zeros.Length, SegmentBytes - offset)]);
        }

        _disk.SyncNew(file);
    }

    private string NameAt(long address) => FileFamily.Journal.NameOf(address / SegmentBytes);
}
