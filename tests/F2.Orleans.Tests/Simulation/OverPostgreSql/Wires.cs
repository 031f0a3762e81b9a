using System.Collections.Concurrent;
using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

/// <summary>Carries every message and statement through the outages and the random faults.</summary>
internal sealed class Wires(int seed, TimeSpan maxLateness, Tally tally)
{
    private const int FoldedArgumentOfTrim = 3;
    private static readonly object Database = new();

    private readonly FaultyNetwork _network = new(seed, (int)maxLateness.TotalMilliseconds);
    private readonly ConcurrentQueue<Outage> _outages = new();

    /// <inheritdoc cref="FaultyNetwork.FaultRate"/>
    public double FaultRate
    {
        get => _network.FaultRate;
        set => _network.FaultRate = value;
    }

    /// <summary>
    /// Whether trims drop nothing. A short lease makes trims frequent, and takeovers would then never meet a group
    /// that was folded some moves ago.
    /// </summary>
    public bool PutsOffTrims { get; set; }

    public void Add(Outage outage) => _outages.Enqueue(outage);

    public bool IsCut(TestNode node, Reach reach) => _outages.Any(outage => outage.Cuts(node, reach));

    public Task UntilOutagesEndAsync() => Task.WhenAll(_outages.Select(outage => outage.End));

    public Task UntilNothingIsLateAsync() => Gate.UntilAsync(() => !_network.HasLateMessages);

    public async Task CarryMessageAsync(NodeMessage message)
    {
        await PassAsync(message.From, Reach.Peers);
        await PassAsync(message.To, Reach.Peers);
        await _network.CarryAsync(message.From, message.To, message.Deliver);
        await PassAsync(message.To, Reach.Peers);
        await PassAsync(message.From, Reach.Peers);
    }

    public async Task CarryStatementAsync(StatementCall call)
    {
        // The script that creates the schema names the function too.
        var isTrim = call.Calls("trim_journal") && call.Arguments.Length > 0;
        if (isTrim && PutsOffTrims)
        {
            call.Arguments[FoldedArgumentOfTrim] = 0L;
        }

        var hasRun = false;
        try
        {
            await PassAsync(call.From, Reach.Database);
            await _network.CarryAsync(call.From, Database, RunAsync);
            await PassAsync(call.From, Reach.Database);
        }
        catch when (hasRun && call.CommitsWrites)
        {
            tally.Count(Marks.CommitsInDoubt);
            throw;
        }

        async Task RunAsync()
        {
            await call.Deliver();
            hasRun = true;
        }
    }

    private async Task PassAsync(TestNode node, Reach reach)
    {
        while (_outages.FirstOrDefault(outage => outage.Cuts(node, reach)) is { } outage)
        {
            if (!outage.IsSilent)
            {
                throw new TimeoutException();
            }

            await outage.End;
        }
    }
}
