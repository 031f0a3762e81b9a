using System.Collections.Concurrent;
using System.Diagnostics;
using F2.FailoverProcess;
using Orleans.TestingHost;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>
/// Silo processes with their membership table in Redis, so that the cluster survives any of them. On a busy machine,
/// Orleans may declare a healthy silo dead. So tests ask for the silos that run now, and do not count on any one.
/// </summary>
internal sealed class SiloCluster : IAsyncDisposable
{
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(200);

    private readonly TestClusterPortAllocator _ports = new();
    private readonly TempDirectory _directory = new();
    private readonly ConcurrentQueue<Silo> _silos = new();
    private readonly RedisServer _redis;
    private readonly Task _redisReady;

    public SiloCluster(SiloSettings settings)
    {
        _redis = new RedisServer(TakePort());
        _redisReady = _redis.UntilReadyAsync();
        Settings = settings with { Redis = _redis.Address };
    }

    public SiloSettings Settings { get; }

    /// <summary>Every silo so far, including those that have ended.</summary>
    public IEnumerable<Silo> All => _silos;

    /// <summary>Includes those that are frozen, cut off or stopping.</summary>
    public Silo[] Running => [.. _silos.Where(silo => silo.IsRunning)];

    /// <summary>Like <see cref="Gate.UntilAsync(Func{Task{bool}})"/>, for a condition that costs a silo work.</summary>
    public static async Task UntilAsync(string what, Func<Task<bool>> condition)
    {
        var waited = Stopwatch.StartNew();
        while (!await condition().WaitAsync(Gate.Patience))
        {
            Assert.True(waited.Elapsed < Gate.Patience, $"Waited {Gate.Patience.TotalSeconds} s for {what}.");
            await Task.Delay(PollInterval);
        }
    }

    public Task UntilReadyAsync() => _redisReady;

    public Silo[] Except(Silo victim) => [.. Running.Where(silo => silo != victim)];

    /// <summary>Starts a process with a new port and an empty directory, and does not wait for it.</summary>
    public Silo Launch(string? connectionString = null)
    {
        var port = TakePort();
        var settings = Settings with
        {
            Port = port,
            DataDirectory = _directory[$"{port}"],
            ConnectionString = connectionString ?? Settings.ConnectionString,
        };
        var silo = new Silo(settings);
        _silos.Enqueue(silo);
        return silo;
    }

    /// <summary>Starts or stops silos, as an orchestrator would, until so many run and share the partitions.</summary>
    public Task ScaleToAsync(int count) => UntilAsync($"{count} silos to share the partitions", async () =>
        {
            AssertNoneHasCrashed();
            var living = _silos.Where(silo => !silo.Ended.IsCompleted).ToList();
            while (living.Count < count)
            {
                living.Add(Launch());
            }

            await Task.WhenAll(living.Select(silo => silo.Started));
            await Task.WhenAll(living.SkipLast(count).Select(silo => silo.StopAsync()));
            var agreements = await Task.WhenAll(living.TakeLast(count).Select(silo => SeesBalanceAsync(silo, count)));
            return agreements.All(agrees => agrees);
        });

    public Task UntilDeclaredDeadAsync(Silo victim) => UntilAsync($"Orleans to declare {victim} dead", async () =>
        {
            var replies = await Task.WhenAll(Except(victim).Select(silo => silo.AskAsync(Verb.ListMembers)));
            return replies.All(reply => reply.Members?.Contains(victim.Settings.Port) == false);
        });

    public void AssertNoneHasCrashed()
    {
        foreach (var silo in _silos.Where(silo => silo.Ended.IsCompleted))
        {
            Assert.True(silo.WasToldToEnd || silo.WasEndedByOrleans, $"{silo} has crashed.");
        }
    }

    public async ValueTask DisposeAsync()
    {
        await Task.WhenAll(_silos.Select(silo => silo.DisposeAsync().AsTask()));
        _redis.Dispose();
        _directory.Dispose();
        _ports.Dispose();
    }

    private async Task<bool> SeesBalanceAsync(Silo silo, int count)
    {
        var members = (await silo.AskAsync(Verb.ListMembers)).Members;
        if (members?.Length != count)
        {
            return false;
        }

        return Settings.Provider != StorageKind.F2
            || (await silo.AskAsync(Verb.CountBalancedSilos)).BalancedSilos == count;
    }

    private int TakePort() => _ports.AllocateConsecutivePortPairs(1).Item1;
}
