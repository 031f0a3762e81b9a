using F2.Storage.Durability;
using F2.Storage.Log;

namespace F2.Storage.ReadWrite;

/// <summary>
/// Holds each result back until a crash can no longer take back the write that the result reveals: a value, an absence
/// or a conflict.
/// </summary>
/// <param name="journal">The journal to wait for, or null in the modes that do not wait.</param>
internal sealed class Visibility(Journal? journal)
{
    public ValueTask WhenDurable(KeyState state)
    {
        var waiter = journal?.WaitFor(state.Version, default);
        return waiter is null ? ValueTask.CompletedTask : new ValueTask(waiter, waiter.Token);
    }

    public ValueTask WhenDurable(ValueTask<WriteOutcome> write) =>
        write.IsCompletedSuccessfully
            ? WhenDurable(write.Result.State)
            : new ValueTask(AwaitVersionAsync(write).AsTask());

    public ValueTask<F2Version> VersionOf(KeyState state)
    {
        var waiter = journal?.WaitFor(state.Version, new F2WriteResult(Succeeded: true, state.Visible));
        return waiter is null ? new(state.Visible) : new(waiter, waiter.Token);
    }

    public ValueTask<F2Version> VersionOf(ValueTask<WriteOutcome> write) =>
        write.IsCompletedSuccessfully ? VersionOf(write.Result.State) : AwaitVersionAsync(write);

    public ValueTask<F2WriteResult> ResultOf(ValueTask<WriteOutcome> write) =>
        write.IsCompletedSuccessfully ? ResultOf(write.Result) : AwaitResultAsync(write);

    private ValueTask<F2WriteResult> ResultOf(WriteOutcome outcome)
    {
        var result = new F2WriteResult(outcome.Status != WriteStatus.Conflict, outcome.State.Visible);
        var waiter = journal?.WaitFor(outcome.State.Version, result);
        return waiter is null ? new(result) : new(waiter, waiter.Token);
    }

    private async ValueTask<F2Version> AwaitVersionAsync(ValueTask<WriteOutcome> write)
    {
        var outcome = await write.ConfigureAwait(false);
        return await VersionOf(outcome.State).ConfigureAwait(false);
    }

    private async ValueTask<F2WriteResult> AwaitResultAsync(ValueTask<WriteOutcome> write)
    {
        var outcome = await write.ConfigureAwait(false);
        return await ResultOf(outcome).ConfigureAwait(false);
    }
}
