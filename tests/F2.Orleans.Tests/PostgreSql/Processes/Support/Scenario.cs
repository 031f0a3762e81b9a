using F2.FailoverProcess;
using Orleans.Storage;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>A cluster under load. A test starts it, causes its faults, and finishes with the checks.</summary>
internal sealed class Scenario : IAsyncDisposable
{
    public const string CriticalLog = " crit: F2";

    public static readonly TimeSpan ShortLease = TimeSpan.FromSeconds(2);

    /// <summary>How long a fault lasts at least, so that every lease ends during it.</summary>
    public static readonly TimeSpan LongerThanLease = ShortLease * 1.25;

    private const int LogLinesShown = 40;
    private const int LogLineLength = 400;

    private readonly ITestOutputHelper _output;
    private bool _hasPassed;

    public Scenario(SiloSettings settings, ITestOutputHelper output)
    {
        _output = output;
        Cluster = new SiloCluster(settings);
        Load = new Load(Cluster, Counters);
    }

    /// <summary>Whether the tests that print a time use default timings and more data, to give figures.</summary>
    public static bool IsMeasuring { get; } = TestSettings.Get("F2_MEASURE", 0) != 0;

    public SiloCluster Cluster { get; }

    public Counters Counters { get; } = new();

    public Load Load { get; }

    public static SiloSettings Quick(string connectionString, FailureDetection detection) =>
        new()
        {
            ConnectionString = connectionString,
            FailureDetection = detection,
            Lease = ShortLease,
            OwnerWaitTimeout = 2 * ShortLease,
        };

    /// <summary>Starts the load, and returns just after every counter was written, so that some are unfolded.</summary>
    public async Task StartAsync(int silos)
    {
        await Cluster.UntilReadyAsync();
        await Cluster.ScaleToAsync(silos);
        await IncrementAllAsync(Verb.IncrementThroughGrain);
        Load.Start();
        await IncrementAllAsync(Verb.Increment);
    }

    /// <summary>Returns once every counter has been read and written, on any silo but the one excepted.</summary>
    public Task IncrementAllAsync(Verb verb, Silo? except = null) =>
        Counters.CallAllAsync(verb, () => except is null ? Cluster.Running : Cluster.Except(except));

    /// <summary>Checks every counter through its grain and on every silo, and all replies so far.</summary>
    public async Task FinishAsync(bool expectsCriticalLog = false)
    {
        await IncrementAllAsync(Verb.IncrementThroughGrain);
        await Load.StopAsync();
        foreach (var silo in Cluster.Running)
        {
            await Counters.CallAllAsync(Verb.Read, () => silo.IsRunning ? [silo] : Cluster.Running);
        }

        Counters.AssertConsistent();
        Cluster.AssertNoneHasCrashed();
        if (Cluster.Settings.Provider == StorageKind.F2)
        {
            AssertStorageFailedOnlyInExpectedWays();
        }

        Assert.Equal(expectsCriticalLog, Cluster.All.Any(silo => silo.HasLogged(CriticalLog)));
        _hasPassed = true;
    }

    public async ValueTask DisposeAsync()
    {
        if (!_hasPassed)
        {
            ShowLogs();
        }

        ShowCalls();
        await Cluster.DisposeAsync();
        await Load.StopAsync();
    }

    private static bool IsConflict(string line) =>
        line.Contains(nameof(InconsistentStateException), StringComparison.Ordinal);

    /// <summary>Calls through grains also fail in Orleans' own ways, so they are left out.</summary>
    private void AssertStorageFailedOnlyInExpectedWays()
    {
        string[] expected =
        [
            nameof(F2UnavailableException),
            nameof(InconsistentStateException),
            nameof(ObjectDisposedException),
            Silo.ProcessEnded,
        ];
        var storageCalls = Counters.Calls.Where(call => call.Verb != Verb.IncrementThroughGrain);
        var failures = storageCalls.Select(call => call.Failure).OfType<Failure>();
        Assert.All(failures.DistinctBy(failure => failure.Type), failure => Assert.Contains(failure.Type, expected));
    }

    private void ShowCalls()
    {
        var outcomes = Counters.Calls.CountBy(call => $"{call.Verb} {call.Failure?.Type ?? "succeeded"}");
        var counts = outcomes.OrderBy(outcome => outcome.Key).Select(outcome => $"{outcome.Key}: {outcome.Value}");
        _output.WriteLine($"Calls: {string.Join(", ", counts)}");
    }

    private void ShowLogs()
    {
        foreach (var silo in Cluster.All)
        {
            foreach (var line in silo.Log.Where(line => !IsConflict(line)).TakeLast(LogLinesShown))
            {
                _output.WriteLine($"{silo}: {line[..Math.Min(line.Length, LogLineLength)]}");
            }
        }
    }
}
