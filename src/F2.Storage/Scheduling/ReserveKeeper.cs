using F2.Storage.Io;
using F2.Storage.Logging;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Scheduling;

/// <summary>
/// Keeps the reserve as large as the store needs, ahead of its growth. It also decides when a full disk has room
/// again: when the reserve is whole, and there is space beside it.
/// </summary>
internal sealed class ReserveKeeper : IAsyncDisposable
{
    // The reserve shrinks only by this many pieces or more, since what it needs swings with every checkpoint.
    private const int SurplusPieces = 64;

    // The lead is this fraction of what is needed, and half a piece.
    private const int LeadDivisor = 8;

    private readonly Disk _disk;
    private readonly DiskReserve _reserve;
    private readonly TierSet _tiers;
    private readonly WorkingSpace _space;
    private readonly BackgroundJob _job;
    private volatile bool _isBehind;
    private long _promisedBytes;

    public ReserveKeeper(Disk disk, DiskReserve reserve, TierSet tiers)
    {
        _disk = disk;
        _reserve = reserve;
        _tiers = tiers;
        _space = tiers.Space;
        _job = new BackgroundJob(() => disk.RunAsync(Fill), ReportUnlessFull);
    }

    /// <summary>Whether the store may grow. It is cheap, and may be a page of writes behind.</summary>
    public bool IsReady => !_isBehind && !_disk.IsFull;

    /// <summary>Whether the store may grow, computed now from the sizes of the store and the reserve.</summary>
    public bool IsWhole => !_disk.IsFull && _reserve.Bytes >= NeededBytes;

    private long NeededBytes => _tiers.Sizing.KeepsReserve ? _space.NeededBytes + Volatile.Read(ref _promisedBytes) : 0;

    /// <summary>What is needed, and a lead that lets writers go on while the reserve grows.</summary>
    private long WantedBytes
    {
        get
        {
            var needed = NeededBytes;
            if (needed <= 0)
            {
                return 0;
            }

            var lead = (needed / LeadDivisor) + (_space.PieceBytes / 2);
            return needed + lead;
        }
    }

    private bool HasWrongSize => _reserve.Bytes < WantedBytes || HasSurplus;

    private bool HasSurplus => _reserve.Bytes > (2 * WantedBytes) + AllowedSurplusBytes;

    /// <summary>The cap of a cache has no room for a reserve that an earlier run has left.</summary>
    private long AllowedSurplusBytes => _tiers.Cap is null ? SurplusPieces * _space.PieceBytes : 0;

    /// <summary>Adjusts the reserve in the background, after the store has grown or shrunk.</summary>
    public void Review()
    {
        if (_reserve.Bytes < NeededBytes)
        {
            _isBehind = true;
        }

        if (!_disk.IsFull && HasWrongSize)
        {
            _job.Request();
        }
    }

    /// <summary>Adds to what is needed for as long as a large write is in flight, or takes that back.</summary>
    public void Promise(long bytes) => Interlocked.Add(ref _promisedBytes, bytes);

    /// <summary>Tries to make the reserve whole. Returns the error for a writer if the disk is too full.</summary>
    public async Task<F2StorageException?> TryFillAsync(CancellationToken cancellationToken = default)
    {
        try
        {
            await _job.RunAsync(cancellationToken).ConfigureAwait(false);
            return null;
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            return new F2StorageException(
                F2StorageError.DiskFull,
                $"The store in '{_disk.Files.DirectoryPath}' takes no writes, because the disk is full. It needs "
                    + $"room for them besides the {WantedBytes} bytes that it keeps for deletes and compaction. "
                    + "Free some space on the disk, or delete state from the store.",
                exception.InnerException
            );
        }
    }

    /// <summary>Leaves a closed store with no more than it needs to open again.</summary>
    public Task TrimAsync() => _disk.RunAsync(() => _reserve.Trim(WantedBytes));

    public ValueTask DisposeAsync() => _job.DisposeAsync();

    private void Fill()
    {
        var wasFull = _disk.IsFull;
        if (wasFull || HasSurplus)
        {
            _reserve.Trim(WantedBytes);
        }

        _reserve.GrowTo(WantedBytes);
        _isBehind = false;
        if (wasFull)
        {
            _reserve.Probe();
            _space.NoteRoom();
            _tiers.Logger.DiskHasRoom(_disk.Files.DirectoryPath);
        }
    }

    /// <summary>A full disk is logged once, when it fills, and not for each try.</summary>
    private void ReportUnlessFull(Exception exception)
    {
        if (exception is not F2StorageException { Error: F2StorageError.DiskFull })
        {
            _tiers.ReportFailure(exception);
        }
    }
}
