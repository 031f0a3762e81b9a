using F2.Storage.Durability;
using F2.Storage.Tiers;

namespace F2.Storage.Scheduling;

/// <summary>
/// Runs checkpoints as steps, so that they overlap neither each other nor compaction. On a full disk, the space that
/// they free goes to the reserve.
/// </summary>
internal sealed class CheckpointSteps(
    StepRunner steps,
    Checkpointer checkpointer,
    JournalFiles? journalFiles,
    WorkingSpace space,
    ReserveKeeper keeper
)
{
    public Task TakeAsync(CancellationToken cancellationToken) =>
        steps.RunAsync(_ => CheckpointAndRefillAsync(), cancellationToken);

    public Task TakeIfDueAsync(CancellationToken cancellationToken) =>
        steps.RunIfDueAsync(() => checkpointer.IsDue, _ => CheckpointAndRefillAsync(), cancellationToken);

    /// <summary>Takes a checkpoint if a condition holds when the step's turn comes.</summary>
    public Task TakeIfAsync(Func<bool> isDue) =>
        steps.RunIfDueAsync(isDue, _ => CheckpointAndRefillAsync(), CancellationToken.None);

    /// <summary>Takes a checkpoint as a part of the caller's step.</summary>
    public Task TakeWithinStepAsync() => CheckpointAndRefillAsync();

    /// <summary>Takes a checkpoint whose files stay until <see cref="UnpinAsync"/>. One caller at a time.</summary>
    public async Task<Manifest> TakeAndPinAsync(CancellationToken cancellationToken)
    {
        Manifest? pinned = null;
        await steps.RunAsync(_ => CheckpointAndPinAsync(), cancellationToken).ConfigureAwait(false);
        return pinned!;

        async Task CheckpointAndPinAsync()
        {
            await checkpointer.RunAsync().ConfigureAwait(false);
            pinned = checkpointer.Pin();
        }
    }

    public Task UnpinAsync()
    {
        checkpointer.Unpin();
        return steps.RunAsync(_ => checkpointer.DeleteUnneededFilesAsync(), CancellationToken.None);
    }

    /// <summary>
    /// Frees the space that needs no new checkpoint, if a condition holds when the step's turn comes.
    /// </summary>
    public Task FreeWithoutWritingIfAsync(Func<bool> isDue)
    {
        // This step succeeds even if it frees nothing. If it counted as progress, a waiting writer would be woken by
        // it in every run, and would never see the failure of a later step.
        return steps.RunIfDueAsync(isDue, _ => DeleteAndRefillAsync(), isProgress: false, CancellationToken.None);
    }

    private async Task CheckpointAndRefillAsync()
    {
        await checkpointer.RunAsync().ConfigureAwait(false);
        await RefillReserveAsync().ConfigureAwait(false);
    }

    private async Task DeleteAndRefillAsync()
    {
        await checkpointer.DeleteUnneededFilesAsync().ConfigureAwait(false);
        await RefillReserveAsync().ConfigureAwait(false);
    }

    /// <summary>Puts freed space into the reserve, where nobody else can take it.</summary>
    private async Task RefillReserveAsync()
    {
        if (!space.IsFull)
        {
            return;
        }

        if (journalFiles is not null)
        {
            await journalFiles.DeleteSparesAsync().ConfigureAwait(false);
        }

        await keeper.TryFillAsync().ConfigureAwait(false);
    }
}
