using F2.Orleans.Messaging;

namespace F2.Orleans.Embedded.Membership;

/// <summary>
/// Connects those who wait for a change in the cluster with the loop that polls the other silos. Waiting asks that
/// loop for a round, and what the round changes wakes the waiters.
/// </summary>
internal sealed class ClusterNews(TimeSpan heartbeat)
{
    // A waiter looks again after this fraction of a heartbeat, even if nothing was announced.
    private const int LooksPerHeartbeat = 10;

    // However many are waiting, the other silos are not polled more often than this.
    private const int MaxRoundsPerHeartbeat = 50;

    private readonly Signal _changed = new();
    private readonly Signal _roundRequested = new();

    /// <summary>The time between two rounds that nobody has asked for.</summary>
    public TimeSpan Heartbeat => heartbeat;

    /// <summary>Completes at the next change of the state, of a peer, or of what a partition lets in.</summary>
    public Task Next => _changed.Next;

    /// <summary>Completes when somebody next asks for a round.</summary>
    public Task NextRequest => _roundRequested.Next;

    /// <summary>Wakes all who wait.</summary>
    public void WakeWaiters() => _changed.Raise();

    /// <summary>Wakes all who wait, and has the other silos told soon.</summary>
    public void Announce()
    {
        _changed.Raise();
        _roundRequested.Raise();
    }

    /// <summary>
    /// Waits a moment for a change after <see cref="Next"/> was taken, and asks for a round meanwhile.
    /// </summary>
    public Task WaitAsync(Task next, CancellationToken cancellationToken)
    {
        _roundRequested.Raise();
        return Signal.WaitAsync(next, heartbeat / LooksPerHeartbeat, cancellationToken);
    }

    /// <summary>The loop's pause between two rounds.</summary>
    public async Task WaitForRequestAsync(Task nextRequest, CancellationToken cancellationToken)
    {
        await Task.Delay(heartbeat / MaxRoundsPerHeartbeat, cancellationToken).ConfigureAwait(false);
        await Signal.WaitAsync(nextRequest, heartbeat, cancellationToken).ConfigureAwait(false);
    }
}
