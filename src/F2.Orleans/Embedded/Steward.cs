using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Storage;

namespace F2.Orleans.Embedded;

/// <summary>
/// The loop that looks at a store's state again and again, and starts whatever that calls for: polls, changes to the
/// map, handoffs, and dropping old copies. It remembers nothing itself, so after a crash it goes on from the disk.
/// </summary>
internal sealed class Steward(
    OwnStore self,
    Gossip gossip,
    MapDecisions decisions,
    HandoffSender sender,
    Janitor janitor,
    Alerts alerts,
    ClusterNews news,
    WorkLog log,
    Action dropUnused
) : IAsyncDisposable
{
    private const string Deciding = "update its state";

    private readonly CancellationTokenSource _stopping = new();
    private Task _loop = Task.CompletedTask;
    private Task _sending = Task.CompletedTask;
    private Task _dropping = Task.CompletedTask;

    public async Task StartAsync()
    {
        try
        {
            await decisions.DecideAtStartAsync().ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // The store still serves what it has, and the loop tries again.
            log.Failed(Deciding, exception);
        }

        alerts.LogIfWaitingForDataset();
        using (ExecutionContext.SuppressFlow())
        {
            _loop = Task.Run(LoopAsync);
        }
    }

    public async ValueTask DisposeAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await _loop.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await Task.WhenAll(_sending, _dropping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private async Task LoopAsync()
    {
        while (true)
        {
            var request = news.NextRequest;
            gossip.StartPolls();
            dropUnused();
            if (self.IsServing)
            {
                await TryAsync(Deciding, decisions.DecideAsync).ConfigureAwait(false);
                StartSending();
                StartDropping();
                alerts.LogChanges();
            }

            await news.WaitForRequestAsync(request, _stopping.Token).ConfigureAwait(false);
        }
    }

    private void StartSending()
    {
        if (!_sending.IsCompleted || self.Phase != Phase.Running || self.IsRestoring)
        {
            return;
        }

        var moves = sender.Plan();
        if (moves.Count > 0)
        {
            _sending = Task.Run(() => TryAsync("hand partitions over", () => sender.SendAsync(moves, _stopping.Token)));
        }
    }

    private void StartDropping()
    {
        if (_dropping.IsCompleted && janitor.HasWork)
        {
            _dropping = Task.Run(() =>
                TryAsync("drop partitions that have moved", () => janitor.DropGarbageAsync(_stopping.Token))
            );
        }
    }

    /// <summary>Logs a failure and pauses, so that the next round does not try again at once.</summary>
    private async Task TryAsync(string name, Func<Task> work)
    {
        try
        {
            await work().ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            log.Failed(name, exception);
            await Task.Delay(news.Heartbeat, _stopping.Token).ConfigureAwait(false);
        }
    }
}
