using System.Data.Common;
using System.Runtime;
using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Runtime.Hosting;
using StackExchange.Redis;

namespace F2.Benchmarks.Silos;

internal enum SiloWork
{
    StorageWrites,
    GrainWrites,
    OneWriter,
    ServerlessLoad,
    Serverless,
    HalfLoad,
}

/// <param name="System">The provider.</param>
/// <param name="Location">Its directory or connection string.</param>
/// <param name="BudgetBytes">F2's memory budget.</param>
/// <param name="Timing">How long each work runs.</param>
/// <param name="Works">What to run.</param>
internal sealed record SiloJob(string System, string Location, long BudgetBytes, Timing Timing, SiloWork[] Works)
    : Job(System)
{
    /// <summary>The process of the provider's server, whose disk traffic and memory count too.</summary>
    public int? ServerId { get; init; }

    public long ServerlessGrains { get; init; }

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        using var host = await SiloHost.StartAsync(AddProvider);
        var (works, warmUp) = (new SiloWorks(host.Services, this), Timing.Jit);
        foreach (var work in Works)
        {
            (await works.RunAsync(work, warmUp)).ForEach(report);
            warmUp = Timing.Settle;
        }

        await host.StopAsync();
    }

    /// <summary>The server's disk traffic or the store's counts, and the JIT's time, which shows a short warm-up.</summary>
    public Dictionary<string, double> Counters(IServiceProvider silo)
    {
        var counters = Server.DiskBytes(ServerId);
        counters["JIT s"] = JitInfo.GetCompilationTime().TotalSeconds;
        if (Product == "F2")
        {
            var statistics = silo.GetRequiredService<F2GrainStorage>().GetStatistics();
            counters["syncs"] = statistics.JournalCommits;
            counters["stalls"] = statistics.WriteStalls;
            counters["hot-cold rounds"] = statistics.HotColdCompactions;
            counters["cold-cold rounds"] = statistics.ColdColdCompactions;
        }

        return counters;
    }

    public void AddProvider(ISiloBuilder silo)
    {
        switch (Product)
        {
            case "F2":
                silo.AddF2GrainStorage(options =>
                    (options.DataDirectory, options.MemoryBudgetBytes) = (Location, BudgetBytes)
                );
                break;
            case "Redis":
                silo.AddRedisGrainStorageAsDefault(options =>
                    options.ConfigurationOptions = ConfigurationOptions.Parse(Location)
                );
                break;
            case "PostgreSQL":
                silo.AddAdoNetGrainStorageAsDefault(options =>
                    (options.Invariant, options.ConnectionString) = ("Npgsql", Location)
                );
                break;
            case "SQLite":
                DbProviderFactories.RegisterFactory("System.Data.SQLite", SqliteFactory.Instance);
                silo.AddAdoNetGrainStorageAsDefault(options =>
                    (options.Invariant, options.ConnectionString) = ("System.Data.SQLite", Location)
                );
                break;
            case "Memory":
                silo.AddMemoryGrainStorageAsDefault();
                break;
            default:
                silo.Services.AddGrainStorage("Default", (services, _) =>
                    ActivatorUtilities.CreateInstance<CeilingStorage>(services)
                );
                break;
        }
    }
}
