namespace F2.TestSupport;

/// <summary>
/// Holds the first caller who comes, until the test opens it. That is how a test forces an interleaving.
/// </summary>
internal sealed class Gate
{
    /// <summary>Not a speed that is tested: only the point at which a hang is reported instead of waited out.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(TestSettings.Get("F2_PATIENCE_SECONDS", 120));

    private readonly TaskCompletionSource _reached = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _opened = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Task Reached => _reached.Task.WaitAsync(Patience);

    public static Gate OnRead(SimulatedDisk disk, Func<IoEvent, bool> which)
    {
        var gate = new Gate();
        disk.AfterRead = io => which(io) ? gate.PassAsync() : Task.CompletedTask;
        return gate;
    }

    public static Gate Before(SimulatedDisk disk, Func<IoEvent, bool> which)
    {
        var gate = new Gate();
        disk.Before = io => (which(io) ? gate.PassAsync() : Task.CompletedTask).Wait();
        return gate;
    }

    public static Task UntilAsync(Func<bool> condition) => UntilAsync(() => Task.FromResult(condition()));

    public static async Task UntilAsync(Func<Task<bool>> condition)
    {
        using var patience = new CancellationTokenSource(Patience);
        while (!await condition())
        {
            await Task.Delay(2, patience.Token);
        }
    }

    public Task PassAsync() => _reached.TrySetResult() ? _opened.Task.WaitAsync(Patience) : Task.CompletedTask;

    public void Open() => _opened.SetResult();
}
