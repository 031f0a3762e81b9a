using F2.Orleans.Messaging;

namespace F2.Orleans.PostgreSql.Common;

internal static class Waits
{
    /// <summary>Waits for a task that never fails. Returns false if a reading of the clock comes first.</summary>
    public static async ValueTask<bool> UntilAsync(Task task, long giveUpAt, CancellationToken cancellationToken)
    {
        if (!task.IsCompleted)
        {
            await Signal.WaitAsync(task, SiloClock.Until(giveUpAt), cancellationToken).ConfigureAwait(false);
        }

        return task.IsCompleted;
    }

    /// <summary>Waits for a signal, for some time or for a stop, and never throws.</summary>
    public static async Task ForSignalAsync(Task signal, TimeSpan atMost, CancellationToken stopping) =>
        await signal.WaitAsync(atMost, stopping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    /// <summary>Waits for some time or for a stop, and never throws.</summary>
    public static async Task PauseAsync(TimeSpan time, CancellationToken stopping) =>
        await Task.Delay(time, stopping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
}
