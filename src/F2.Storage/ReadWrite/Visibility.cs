using F2.Storage.Durability;
using F2.Storage.Log;

namespace F2.Storage.ReadWrite;

/// <summary>
/// Holds each result back until a crash can no longer take back the write that it tells of: a value, an absence or a
/// conflict.
/// </summary>
/// <param name="journal">The journal to wait for, or null in the modes that do not wait.</param>
internal sealed class Visibility(Journal? journal)
{
    public ValueTask WhenDurable(KeyState state) =>
        journal?.WaitFor(state.Version, default) is { } waiter ? new ValueTask(waiter, waiter.Token) : default;

    public ValueTask WhenDurable(ValueTask<WriteOutcome> write) =>
        write.IsCompletedSuccessfully
            ? WhenDurable(write.Result.State)
            : new ValueTask(AwaitVersionAsync(write).AsTask());

    public ValueTask<F2Version> VersionOf(KeyState state) =>
        journal?.WaitFor(state.Version, new F2WriteResult(true, state.Visible)) is { } waiter
            ? new(waiter, waiter.Token)
            : new(state.Visible);

    public ValueTask<F2Version> VersionOf(ValueTask<WriteOutcome> write) =>
        write.IsCompletedSuccessfully ? VersionOf(write.Result.State) : AwaitVersionAsync(write);

    public ValueTask<F2WriteResult> ResultOf(ValueTask<WriteOutcome> write) =>
        write.IsCompletedSuccessfully ? ResultOf(write.Result) : AwaitResultAsync(write);

    private ValueTask<F2WriteResult> ResultOf(WriteOutcome outcome)
    {
        var result = new F2WriteResult(outcome.Status != WriteStatus.Conflict, outcome.State.Visible);
        return journal?.WaitFor(outcome.State.Version, result) is { } waiter ? new(waiter, waiter.Token) : new(result);
    }

    private async ValueTask<F2Version> AwaitVersionAsync(ValueTask<WriteOutcome> write) =>
        await VersionOf((await write.ConfigureAwait(false)).State).ConfigureAwait(false);

    private async ValueTask<F2WriteResult> AwaitResultAsync(ValueTask<WriteOutcome> write) =>
        await ResultOf(await write.ConfigureAwait(false)).ConfigureAwait(false);
}
