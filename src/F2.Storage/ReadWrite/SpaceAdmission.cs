using System.Diagnostics.CodeAnalysis;
using F2.Storage.Durability;
using F2.Storage.Log;
using F2.Storage.Scheduling;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

/// <summary>
/// Lets a write add data only while the reserve is whole, so that the reserve is left to the deletes that free a full
/// disk. It refuses a write before that has changed anything.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "Its semaphore holds no handle.")]
internal sealed class SpaceAdmission(
    WorkingSpace space,
    ReserveKeeper keeper,
    Maintenance maintenance,
    Journal? journal
)
{
    // A large value goes to the journal and the hot log, and compaction copies it whole.
    private const int CopiesOfLargeValue = 3;

    // How long a writer waits for compaction that is freeing space. It is well within a grain call's timeout.
    private static readonly TimeSpan MaxWait = TimeSpan.FromSeconds(5);

    // The reserve's lead is at least half a piece, so it covers a value of a quarter piece in the journal and the log.
    private readonly long _maxSmallBytes = space.PieceBytes / 4;

    // Held while a large write tries to get its promise. Until that try ends, the reserve may be asked for more than
    // the disk has, so a refusal that another write gets meanwhile says nothing about that write.
    private readonly SemaphoreSlim _turn = new(1);
    private long _largeTriesBegun;
    private long _largeTriesEnded;

    private bool HasRoom => keeper.IsReady && keeper.IsWhole;

    /// <summary>Whether a write may go ahead without waiting for room.</summary>
    public bool Admits(in WriteRequest request)
    {
        var leadCoversIt = keeper.IsReady && request.Value.Length <= _maxSmallBytes;
        return leadCoversIt || MayUseReserve(request);
    }

    /// <summary>
    /// Waits until the reserve is whole. If the write is too large for the reserve's lead, the reserve must also cover
    /// a promise to it, with which it goes through even if the disk fills meanwhile.
    /// </summary>
    /// <returns>The promised bytes, for <see cref="Release"/>. If this throws, nothing is promised.</returns>
    /// <exception cref="F2StorageException">The disk is full.</exception>
    public async Task<long> AdmitAsync(WriteRequest request, CancellationToken cancellationToken)
    {
        var isLarge = request.Value.Length > _maxSmallBytes && !MayUseReserve(request);
        if (!isLarge)
        {
            await WaitForRoomAsync(cancellationToken).ConfigureAwait(false);
            return 0;
        }

        var bytes = (long)CopiesOfLargeValue * request.Value.Length;
        await RetryWhileReclaimingAsync(token => TryPromiseAsync(bytes, token), cancellationToken)
            .ConfigureAwait(false);
        return bytes;
    }

    public void Release(long promisedBytes) => keeper.Promise(-promisedBytes);

    /// <summary>Waits until the reserve is whole. On a full disk, it waits only while compaction frees space.</summary>
    /// <exception cref="F2StorageException">The disk is full.</exception>
    public Task WaitForRoomAsync(CancellationToken cancellationToken) =>
        HasRoom ? Task.CompletedTask : RetryWhileReclaimingAsync(TryWithoutPromiseAsync, cancellationToken);

    /// <summary>
    /// The error that a write would get from the disk, or null. It retries the reserve and the journal itself, because
    /// a store that is reported as full may get no more writes that would.
    /// </summary>
    public async Task<F2StorageException?> CheckAsync()
    {
        if (space.IsFull)
        {
            var refusal = await keeper.TryFillAsync().ConfigureAwait(false);
            if (refusal is not null)
            {
                maintenance.StartIfDue();
                return refusal;
            }
        }

        if (journal is null)
        {
            return null;
        }

        return await journal.RetryAsync(CancellationToken.None).ConfigureAwait(false);
    }

    private static bool MayUseReserve(in WriteRequest request) =>
        request.Kind == RecordKind.Tombstone || request.MayUseReserve;

    /// <summary>Repeats a try that returns a refusal, for as long as compaction is freeing space.</summary>
    private async Task RetryWhileReclaimingAsync(
        Func<CancellationToken, Task<F2StorageException?>> tryOnce,
        CancellationToken cancellationToken
    )
    {
        using var timeout = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        timeout.CancelAfter(MaxWait);
        while (true)
        {
            // Read before the try, because a pass that ends during the try may have freed space too late for it.
            var wasReclaiming = maintenance.IsReclaiming;
            var refusal = await tryOnce(cancellationToken).ConfigureAwait(false);
            if (refusal is null)
            {
                return;
            }

            if (!wasReclaiming && !maintenance.IsReclaiming)
            {
                throw refusal;
            }

            try
            {
                await maintenance.WaitForStepAsync(timeout.Token).ConfigureAwait(false);
            }
            catch (OperationCanceledException) when (!cancellationToken.IsCancellationRequested)
            {
                throw refusal;
            }
        }
    }

    /// <summary>Makes the reserve cover a promise, or withdraws the promise and returns the refusal.</summary>
    private async Task<F2StorageException?> TryPromiseAsync(long bytes, CancellationToken cancellationToken)
    {
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        Interlocked.Increment(ref _largeTriesBegun);
        keeper.Promise(bytes);
        var isCovered = false;
        try
        {
            var refusal = await TryMakeRoomAsync(cancellationToken).ConfigureAwait(false);
            isCovered = refusal is null;
            return refusal;
        }
        finally
        {
            if (!isCovered)
            {
                Release(bytes);
            }

            Interlocked.Increment(ref _largeTriesEnded);
            _turn.Release();
        }
    }

    /// <summary>Small writes try together. One takes a turn only if a large write may have got it refused.</summary>
    private async Task<F2StorageException?> TryWithoutPromiseAsync(CancellationToken cancellationToken)
    {
        var endedBefore = Volatile.Read(ref _largeTriesEnded);
        var refusal = await TryMakeRoomAsync(cancellationToken).ConfigureAwait(false);
        var overlappedLargeTry = Volatile.Read(ref _largeTriesBegun) != endedBefore;
        if (refusal is null || !overlappedLargeTry)
        {
            return refusal;
        }

        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            return await TryMakeRoomAsync(cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            _turn.Release();
        }
    }

    /// <summary>Fills the reserve until it is whole, or returns the disk's refusal.</summary>
    private async Task<F2StorageException?> TryMakeRoomAsync(CancellationToken cancellationToken)
    {
        while (!HasRoom)
        {
            var refusal = await keeper.TryFillAsync(cancellationToken).ConfigureAwait(false);
            if (refusal is not null)
            {
                return refusal;
            }
        }

        return null;
    }
}
