using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Sessions;
using F2.Orleans.Transport;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// Exchanges greetings with each silo of the cluster, at intervals and whenever this one has news. Each silo has a
/// loop of its own, so one that hangs delays no other.
/// </summary>
internal sealed class Greeter(
    Standing standing,
    Fellows fellows,
    SiloFailures failures,
    ITransport transport,
    Guid store,
    SessionContext context,
    NodeSettings settings
)
{
    private static readonly TimeSpan LeastInterval = TimeSpan.FromMilliseconds(10);

    private readonly Lock _gate = new();
    private long _sequence;

    public Greeting Answer(Greeting caller)
    {
        if (!transport.IsDead(caller.Silo))
        {
            fellows.Hear(caller);
        }

        return OwnGreeting();
    }

    /// <summary>Greets every silo once, and waits a bounded time for each.</summary>
    public Task GreetAllAsync(CancellationToken stopping) =>
        Task.WhenAll(transport.Others.Select(silo => GreetAsync(silo, stopping)));

    public async Task RunAsync(CancellationToken stopping)
    {
        Dictionary<SiloAddress, Task> loops = [];
        while (!stopping.IsCancellationRequested)
        {
            var changed = context.News.Changed.Next;
            var others = transport.Others;
            foreach (var silo in others.Where(silo => !loops.ContainsKey(silo)))
            {
                loops[silo] = KeepGreetingAsync(silo, stopping);
            }

            foreach (var (silo, _) in loops.Where(loop => loop.Value.IsCompleted))
            {
                loops.Remove(silo);
            }

            failures.KeepOnly(others);
            await Waits.ForSignalAsync(changed, context.Times.PollInterval, stopping).ConfigureAwait(false);
        }

        await Task.WhenAll(loops.Values).ConfigureAwait(false);
    }

    private async Task KeepGreetingAsync(SiloAddress silo, CancellationToken stopping)
    {
        while (!stopping.IsCancellationRequested && !transport.IsDead(silo))
        {
            var announced = context.News.Announced.Next;
            await GreetAsync(silo, stopping).ConfigureAwait(false);
            await Waits.PauseAsync(LeastInterval, stopping).ConfigureAwait(false);
            await Waits.ForSignalAsync(announced, context.Times.Heartbeat, stopping).ConfigureAwait(false);
        }

        fellows.NoteSilence(silo);
    }

    private async Task GreetAsync(SiloAddress silo, CancellationToken stopping)
    {
        try
        {
            var calling = new StoreClient(transport.To(silo), settings.Name).GreetAsync(OwnGreeting());
            var reply = await calling.WaitAsync(settings.CallTimeout, stopping).ConfigureAwait(false);
            failures.Clear(silo);
            if (reply is not null)
            {
                fellows.Hear(reply);
            }
        }
        catch (Exception exception)
        {
            fellows.NoteSilence(silo);

            // A silo may lack this provider, or not have opened it yet.
            var isWithoutProvider = CallFailures.IsWithoutF2(exception) || exception is F2UnavailableException;
            if (!stopping.IsCancellationRequested && !isWithoutProvider)
            {
                failures.Note(silo, store: null, exception);
            }
        }
    }

    private Greeting OwnGreeting()
    {
        // Under the lock, a higher number never comes with older news.
        lock (_gate)
        {
            return new Greeting(
                transport.Self,
                store,
                context.Dataset.Id,
                standing.Session?.Id,
                standing.TakesPartitions,
                context.News.Moves,
                SiloInfo.CurrentProtocol,
                settings.MaxMessageBytes,
                SiloClock.Now,
                ++_sequence
            );
        }
    }
}
