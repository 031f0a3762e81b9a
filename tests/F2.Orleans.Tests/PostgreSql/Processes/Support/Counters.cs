using System.Collections.Concurrent;
using System.Diagnostics;
using F2.FailoverProcess;

namespace F2.Orleans.Tests.PostgreSql.Processes;

internal sealed record CounterCall(Silo Silo, Verb Verb, long StartedAt, TimeSpan Duration, Failure? Failure);

/// <summary>Calls counters on any silo, and enters every reply in the counter's <see cref="Ledger"/>.</summary>
internal sealed class Counters
{
    public const int Count = 64;

    private static readonly TimeSpan RetryInterval = TimeSpan.FromMilliseconds(250);

    private readonly ConcurrentQueue<CounterCall> _calls = new();

    public static IEnumerable<int> Keys => Enumerable.Range(0, Count);

    public Ledger[] Ledgers { get; } = [.. Keys.Select(_ => new Ledger())];

    /// <summary>Those that have ended.</summary>
    public IEnumerable<CounterCall> Calls => _calls;

    public async Task<Reply> CallAsync(Silo silo, Verb verb, int key)
    {
        var before = Ledgers[key].Newest;
        var startedAt = Stopwatch.GetTimestamp();
        var reply = await silo.AskAsync(verb, key).ConfigureAwait(false);
        _calls.Enqueue(new CounterCall(silo, verb, startedAt, Stopwatch.GetElapsedTime(startedAt), reply.Failure));
        Ledgers[key].Record(before, reply, $"{verb} of counter {key} on {silo}");
        return reply;
    }

    /// <summary>Asks one silo for every counter, once. The reads may fail, but may not be stale.</summary>
    public Task TryReadAllAsync(Silo silo) => Task.WhenAll(Keys.Select(key => CallAsync(silo, Verb.Read, key)));

    /// <summary>Calls every counter until it has answered, on whichever of the silos.</summary>
    public Task<Reply[]> CallAllAsync(Verb verb, Func<Silo[]> silos) =>
        Task.WhenAll(Keys.Select(key => CallUntilAnsweredAsync(verb, key, silos))).WaitAsync(2 * Gate.Patience);

    public void AssertConsistent()
    {
        var violations = Ledgers.SelectMany(ledger => ledger.Violations).ToList();
        Assert.True(violations.Count == 0, $"{violations.Count} violations:\n{string.Join('\n', violations.Take(10))}");
    }

    private async Task<Reply> CallUntilAnsweredAsync(Verb verb, int key, Func<Silo[]> silos)
    {
        var waited = Stopwatch.StartNew();
        for (var attempt = 0; ; attempt++)
        {
            var choice = silos();
            Assert.NotEmpty(choice);
            var reply = await CallAsync(choice[(key + attempt) % choice.Length], verb, key);
            if (reply.Failure is null)
            {
                return reply;
            }

            Assert.True(waited.Elapsed < Gate.Patience, $"{verb} of counter {key} keeps failing: {reply.Failure}");
            await Task.Delay(RetryInterval);
        }
    }
}
