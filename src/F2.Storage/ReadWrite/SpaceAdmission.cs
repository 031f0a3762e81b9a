using F2.Storage.Durability;
using F2.Storage.Log;
using F2.Storage.Scheduling;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

/// <summary>
/// Lets a write add data only while the reserve is whole, so that the reserve is left to the deletes that free a full
/// disk. It refuses a write before that has changed anything.
/// </summary>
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

    /// <summary>Whether a write may go ahead without <see cref="WaitForRoomAsync"/>.</summary>
    public bool Admits(in WriteRequest request)
    {
        var leadCoversIt = keeper.IsReady && request.Value.Length <= _maxSmallBytes;
        return leadCoversIt || MayUseReserve(request);
    }

    /// <summary>
    /// Makes the reserve cover a write that is too large for its lead, and returns the bytes for <see cref="Release"/>.
    /// Once it is admitted, such a write goes through even if the disk fills meanwhile.
    /// </summary>
    public long Promise(in WriteRequest request)
    {
        var isLarge = request.Value.Length > _maxSmallBytes && !MayUseReserve(request);
        var bytes = isLarge ? (long)CopiesOfLargeValue * request.Value.Length : 0;
        keeper.Promise(bytes);
        return bytes;
    }

    public void Release(long promisedBytes) => keeper.Promise(-promisedBytes);

    /// <summary>Waits until the reserve is whole. On a full disk, it waits only while compaction frees space.</summary>
    /// <exception cref="F2StorageException">The disk is full.</exception>
    public async Task WaitForRoomAsync(CancellationToken cancellationToken)
    {
        if (keeper.IsReady && keeper.IsWhole)
        {
            return;
        }

        using var timeout = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        timeout.CancelAfter(MaxWait);
        do
        {
            // Read before the try, because a pass that ends during the try may have freed space too late for it.
            var wasReclaiming = maintenance.IsReclaiming;
            var refusal = await keeper.TryFillAsync(cancellationToken).ConfigureAwait(false);
            if (refusal is null)
            {
                continue;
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
        } while (!keeper.IsWhole);
    }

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
}
