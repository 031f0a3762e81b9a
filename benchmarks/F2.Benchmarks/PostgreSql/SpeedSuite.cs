using System.CommandLine;
using F2.Benchmarks.Harness;
using F2.Benchmarks.Silos;
using F2.TestServers;

namespace F2.Benchmarks.PostgreSql;

/// <summary>F2 over PostgreSQL against Orleans' ADO.NET provider, on the same server.</summary>
internal sealed class SpeedSuite(Suite suite)
{
    private const int MaxPoolSize = CheckedStorage.Callers;

    // Of 16 MiB each, which makes min_wal_size.
    private const int WalFiles = 256;

    private static readonly TimeSpan DelayEachWay = TimeSpan.FromMilliseconds(1);

    private static readonly string[] ServerSettings =
    [
        "shared_buffers = 2GB",
        "min_wal_size = 4GB",
        "max_wal_size = 4GB",
        "max_connections = 400",
    ];

    private static readonly Option<DirectoryInfo> Schemas = new Option<DirectoryInfo>("--schemas")
    {
        Description = "A folder with Orleans' PostgreSQL-Main.sql and PostgreSQL-Persistence.sql.",
    }.AcceptExistingOnly();

    private static readonly Option<int?> Seconds = Options.Number(
        "--seconds",
        "How long each work but the activations is timed, in place of the preset's times.",
        least: 1
    );

    private static readonly Option<int?> Keys = Options.Number(
        "--keys",
        "The keys of read-write and of the activations, in place of a million.",
        least: Work.FewKeys
    );

    private static readonly Option<int?> PoolSize = Options.Number(
        "--pool-size",
        "The ADO.NET provider's connections, in place of the best of several sizes.",
        least: 1,
        MaxPoolSize
    );

    private readonly Report _report = new("postgresql", "F2 over PostgreSQL");

    private int ManyKeys => suite.Arguments.GetValue(Keys) ?? suite.ByPreset(Work.FewKeys, 1_000_000, 1_000_000);

    public static Command Create()
    {
        var command = Suite.Create(
            "postgresql",
            "F2 over PostgreSQL against Orleans' ADO.NET provider, on the same server.",
            [.. Work.All.Select(work => work.Section)],
            [Provider.F2, Provider.AdoNet],
            suite => new SpeedSuite(suite).RunAsync()
        );
        command.Add(Schemas);
        command.Add(Seconds);
        command.Add(Keys);
        command.Add(PoolSize);
        return command;
    }

    private async Task RunAsync()
    {
        var adoNetScripts = ReadAdoNetScripts();
        var systems = suite.Systems.Where(system => system == Provider.F2 || adoNetScripts is not null).ToList();
        var works = Work.All.Where(work => suite.Sections.Contains(work.Section)).ToList();
        await using var server = await Databases.StartServerAsync(suite, ServerSettings);
        await Databases.CreateWalFilesAsync(server, suite.ByPreset(1, WalFiles, WalFiles));
        await NoteMethodAsync(server, works);

        var databases = new Databases(server, suite, adoNetScripts);
        foreach (var work in works)
        {
            for (var round = 0; round < RoundsOf(work); round++)
            {
                foreach (var system in systems)
                {
                    var provider = await databases.GetAsync(system, KeysOf(work));
                    await MeasureAsync(work, provider, server);
                    await MeasureWithMoreMemoryAsync(work, provider, server);
                    await MeasureUntunedAsync(work, provider, server);
                }
            }

            await NoteBareCommitsAsync(work, server);
        }

        works.ForEach(NoteTarget);
        _report.Write(suite.Output);
    }

    /// <summary>Returns null if the ADO.NET provider does not run.</summary>
    private string? ReadAdoNetScripts()
    {
        if (!suite.Systems.Contains(Provider.AdoNet))
        {
            return null;
        }

        try
        {
            var scripts = Server.ReadSchema(suite.Arguments.GetValue(Schemas), "PostgreSQL");
            _report.Note(
                "The ADO.NET provider has the tables and queries of PostgreSQL-Main.sql and PostgreSQL-Persistence.sql "
                    + "from --schemas, unchanged, and prepared statements. Unless --pool-size is given, each row has "
                    + "the pool size that was fastest in a short trial of that work. "
                    + "The untuned rows have Npgsql's defaults instead, as F2 has in all."
            );
            return scripts;
        }
        catch (BenchmarkException missing)
        {
            _report.Note($"{Provider.AdoNet} was left out: {missing.Message}");
            return null;
        }
    }

    private async Task MeasureAsync(Work work, Provider provider, PostgreSqlServer server)
    {
        using var proxy = work.IsDelayed ? new TcpProxy(provider.ConnectionString, DelayEachWay) : null;
        var reached = provider with { ConnectionString = proxy?.ConnectionString ?? provider.ConnectionString };
        var timing = suite.Timing with { Measure = SecondsOf(work) };
        var job = new SpeedJob(reached, work, KeysOf(work), timing, server.ProcessId)
        {
            PoolSizes = provider.IsTunedAdoNet ? PoolSizesOf(work) : [],
            TimesWholeFolds = suite.Preset != Preset.Smoke,
        };
        _report.Add(provider.System, await Worker.RunAsync(job, suite.Cancellation));
        await Databases.TidyAsync(provider);
    }

    /// <summary>The server's buffers hold a million states, and F2's default budget only about half of them.</summary>
    private async Task MeasureWithMoreMemoryAsync(Work work, Provider provider, PostgreSqlServer server)
    {
        if (provider.IsF2 && work is { Kind: WorkKind.ReadThenWrite, IsDelayed: false })
        {
            var large = provider with { System = Provider.LargeF2, MemoryBudgetBytes = 1L << 30 };
            await MeasureAsync(work, large, server);
        }
    }

    /// <summary>Shows what the peer's tuning is worth, and what a user who has not tuned it would gain.</summary>
    private async Task MeasureUntunedAsync(Work work, Provider provider, PostgreSqlServer server)
    {
        if (!provider.IsF2 && work is { Kind: WorkKind.Writes or WorkKind.OneWriter, IsDelayed: false })
        {
            await MeasureAsync(work, provider with { System = Provider.UntunedAdoNet }, server);
        }
    }

    private async Task NoteBareCommitsAsync(Work work, PostgreSqlServer server)
    {
        if (work.Kind == WorkKind.OneWriter)
        {
            var length = TimeSpan.FromSeconds(SecondsOf(work));
            var rate = await Databases.MeasureBareCommitsAsync(server.ConnectionString(), length);
            _report.Note($"One writer with only a prepared INSERT, and no provider, made {rate:N0} a second.");
        }
    }

    private int KeysOf(Work work) => work.HasManyKeys ? ManyKeys : Work.FewKeys;

    /// <summary>The short works that have a target are repeated, because their rates vary from run to run.</summary>
    private int RoundsOf(Work work) =>
        work is { Target: not null, Kind: not WorkKind.ReadThenWrite } ? suite.Timing.Rounds : 1;

    private double SecondsOf(Work work)
    {
        if (suite.Arguments.GetValue(Seconds) is { } seconds)
        {
            return seconds;
        }

        if (work.Kind != WorkKind.ReadThenWrite)
        {
            return suite.ByPreset(0.2, 20, 20);
        }

        return work.IsDelayed ? suite.ByPreset(0.2, 30, 60) : suite.ByPreset(0.2, 120, 180);
    }

    private int[] PoolSizesOf(Work work)
    {
        if (suite.Arguments.GetValue(PoolSize) is { } size)
        {
            return [size];
        }

        if (work.Kind == WorkKind.OneWriter)
        {
            return [1];
        }

        return work.IsDelayed ? [32, 64, 128, MaxPoolSize] : [8, 16, 32, 64];
    }

    private async Task NoteMethodAsync(PostgreSqlServer server, List<Work> works)
    {
        var version = await Sql.ScalarAsync<string>(server.ConnectionString(), "SHOW server_version");
        _report.Note(
            $"PostgreSQL {version} on the same {Environment.ProcessorCount} cores, with fsync and synchronous_commit "
                + $"on, {string.Join(", ", ServerSettings)}. Its WAL files exist already. "
                + "Silos have the server garbage collector. CPU and memory are the silo's alone."
        );
        _report.Note(
            $"States of {Values.Bytes} bytes, Orleans' binary serializer, and {CheckedStorage.Callers} callers. "
                + $"Read, then write picks at random from {ManyKeys:N0} keys, which F2 has read once before. "
                + $"{Math.Min(SpeedJob.MaxActivations, ManyKeys):N0} of them are activated, on a silo with an empty "
                + $"directory. The other rows have {Work.FewKeys:N0} keys. Every read is checked."
        );
        var times = works
            .Where(work => !work.NeedsNewSilo)
            .Select(work => $"{work.Section} {RoundsOf(work)} × {SecondsOf(work)}")
            .DefaultIfEmpty("none set");
        var folds =
            suite.Preset == Preset.Smoke
                ? "This is a smoke run, whose figures mean nothing."
                : "F2's writes are timed from the end of one fold to the end of a later one.";
        _report.Note($"{folds} Runs, and the least seconds timed in each: {string.Join(", ", times)}.");

        if (works.Exists(work => work.IsDelayed))
        {
            using var proxy = new TcpProxy(server.ConnectionString(), DelayEachWay);
            var direct = await Databases.MeasureRoundTripAsync(server.ConnectionString());
            var delayed = await Databases.MeasureRoundTripAsync(proxy.ConnectionString);
            _report.Note(
                $"A round trip took {delayed.TotalMilliseconds:N2} ms with delay, and {direct.TotalMilliseconds:N2} ms "
                    + "without. The proxy runs on the same cores, and costs CPU time for each round trip."
            );
        }
    }

    private void NoteTarget(Work work)
    {
        if (work.Target is not { } target)
        {
            return;
        }

        var ratio = _report.PerSecond(work.Title, Provider.F2) / _report.PerSecond(work.Title, Provider.AdoNet);
        var verdict = ratio switch
        {
            null => "Only one provider ran",
            _ when ratio >= target => $"Met, at {ratio:N2}",
            _ => $"Missed, at {ratio:N2}",
        };
        _report.Note($"Target for {work.Title}: {target} times. {verdict}.");
    }
}
