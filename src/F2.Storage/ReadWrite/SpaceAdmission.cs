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
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(5);

    private readonly long _maxSmallBytes = space.PieceBytes / 4;

    /// <summary>Whether a write may go ahead without <see cref="WaitForRoomAsync"/>.</summary>
    public bool Admits(in WriteRequest request) =>
        (keeper.IsReady && request.Value.Length <= _maxSmallBytes) || MayUseReserve(request);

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

    /// <exception cref="F2StorageException">The disk is full.</exception>
    public async Task WaitForRoomAsync(CancellationToken cancellationToken)
    {
        if (keeper.IsReady && keeper.IsWhole)
        {
            return;
        }

        using var patience = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        patience.CancelAfter(Patience);
        do
        {
            // Asked first, because a pass that ends during the try may have freed space too late for it.
            var mayFreeSpace = maintenance.IsReclaiming;
            if (await keeper.TryFillAsync(cancellationToken).ConfigureAwait(false) is not { } refusal)
            {
                continue;
            }

            if (!mayFreeSpace && !maintenance.IsReclaiming)
            {
                throw refusal;
            }

            try
            {
                await maintenance.WaitForStepAsync(patience.Token).ConfigureAwait(false);
            }
            catch (OperationCanceledException) when (!cancellationToken.IsCancellationRequested)
            {
                throw refusal;
            }
        } while (!keeper.IsWhole);
    }

    /// <summary>
    /// The error that a write would get from the disk, or null. It tries for itself, because a store that is reported
    /// as full may get no more writes.
    /// </summary>
    public async Task<F2StorageException?> CheckAsync()
    {
        if (space.IsFull && await keeper.TryFillAsync().ConfigureAwait(false) is { } refusal)
        {
            maintenance.StartIfDue();
            return refusal;
        }

        return journal is null ? null : await journal.RetryAsync(default).ConfigureAwait(false);
    }

    private static bool MayUseReserve(in WriteRequest request) =>
        request.Kind == RecordKind.Tombstone || request.MayUseReserve;
}
