using F2.FailoverProcess;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>
/// Calls the busy counters at a steady rate on every running silo, even a frozen one, and without waiting for replies.
/// The other counters rest, so that they must come through each fault untouched.
/// </summary>
internal sealed class Load(SiloCluster cluster, Counters counters)
{
    public const int BusyCounters = 24;

    // Keeps the input of a frozen silo from filling up.
    private const int MaxPendingRequests = 400;

    private static readonly TimeSpan Interval = TimeSpan.FromMilliseconds(Scenario.IsMeasuring ? 10 : 40);
    private static readonly Verb[] Verbs = [Verb.Read, Verb.Increment, Verb.IncrementThroughGrain];

    private volatile bool _isWanted;
    private Task<List<Task>>? _calling;

    public void Start()
    {
        _isWanted = true;
        _calling ??= Task.Run(CallAsync);
    }

    /// <summary>Returns once every call has ended.</summary>
    public async Task StopAsync()
    {
        _isWanted = false;
        if (_calling is { } calling)
        {
            _calling = null;
            await Task.WhenAll(await calling).WaitAsync(Gate.Patience);
        }
    }

    private async Task<List<Task>> CallAsync()
    {
        var calls = new List<Task>();
        while (_isWanted)
        {
            calls.RemoveAll(call => call.IsCompletedSuccessfully);
            foreach (var silo in cluster.Running.Where(silo => silo.PendingRequests < MaxPendingRequests))
            {
                var verb = Verbs[Random.Shared.Next(Verbs.Length)];
                calls.Add(counters.CallAsync(silo, verb, Random.Shared.Next(BusyCounters)));
            }

            await Task.Delay(Interval);
        }

        return calls;
    }
}
