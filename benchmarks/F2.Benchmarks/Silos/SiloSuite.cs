using System.CommandLine;
using F2.Benchmarks.Harness;
using F2.Benchmarks.Silos.Cluster;
using F2.Benchmarks.Silos.Documents;
using F2.Benchmarks.Silos.Durable;

namespace F2.Benchmarks.Silos;

/// <summary>F2 against Orleans' other providers, each syncing every write, and all with the same serializer.</summary>
internal static class SiloSuite
{
    private const long LeastBudgetBytes = 16 << 20;

    public static readonly Option<DirectoryInfo> Schemas = new Option<DirectoryInfo>("--schemas")
    {
        Description = "A folder with Orleans' ADO.NET scripts, for PostgreSQL and SQLite.",
    }.AcceptExistingOnly();

    public static Command Create()
    {
        var command = Suite.Create(
            "silo",
            "F2 against Redis, PostgreSQL, SQLite and memory, through IGrainStorage and through grain calls.",
            [
                "writes",
                "serverless",
                "documents",
                "large",
                "cluster",
                "reminders",
                "orchestrations",
                "sessions",
                "flood",
            ],
            ["F2", "Redis", "PostgreSQL", "SQLite", "Memory", "Ceiling", "Bare"],
            async suite =>
            {
                foreach (var section in suite.Sections)
                {
                    await (
                        section switch
                        {
                            "writes" => WritesAsync(suite),
                            "serverless" => ServerlessAsync(suite),
                            "documents" => DocumentsSection.RunAsync(suite),
                            "large" => LargeAsync(suite),
                            "reminders" => DurableSections.RemindersAsync(suite),
                            "orchestrations" => DurableSections.OrchestrationsAsync(suite),
                            "sessions" => DurableSections.SessionsAsync(suite),
                            "flood" => DurableSections.FloodAsync(suite),
                            _ => ClusterAsync(suite),
                        }
                    );
                }
            }
        );
        command.Add(Schemas);
        return command;
    }

    private static Task WritesAsync(Suite suite)
    {
        var report = new Report("silo-writes", $"Synced writes of {SiloWorks.StateBytes} bytes");
        report.Note(
            "256 callers, except for SQLite, which takes one writer at a time. "
                + "Bare is a write and fdatasync on one thread. Handed off, "
                + "a spinning thread does them for a caller on the thread pool."
        );
        return WithServersAsync(
            suite,
            report,
            "writes",
            suite.Systems.Except(["Bare"]),
            suite.ByPreset(16 << 20, 256 << 20, 256 << 20),
            jobs =>
                suite.MeasureAsync(
                    report,
                    [
                        .. jobs.Select(job =>
                            job with
                            {
                                Works = [SiloWork.GrainWrites, SiloWork.StorageWrites, .. Extras(job.System)],
                            }
                        ),
                        new BareSyncJob(suite.Scratch["bare"], suite.Timing, IsHandedOff: false),
                        new BareSyncJob(suite.Scratch["bare"], suite.Timing, IsHandedOff: true),
                    ]
                )
        );

        static SiloWork[] Extras(string system) =>
            system switch
            {
                "F2" => [SiloWork.OneWriter, SiloWork.HalfLoad],
                "Memory" or "Ceiling" or "SQLite" => [],
                _ => [SiloWork.OneWriter],
            };
    }

    private static Task ServerlessAsync(Suite suite)
    {
        var (report, budgetBytes, times) = (
            new Report("silo-serverless", "Serverless mix"),
            suite.ByPreset(1, 1, 4) * LeastBudgetBytes,
            suite.ByPreset(1, 10, 10)
        );
        report.Note(
            $"Zipfian calls over {SiloWorks.ServerlessStateBytes}-byte states that total {times} times F2's budget, "
                + $"which is {budgetBytes >> 20} MiB unless named. The peers keep all of it in memory."
        );
        return WithServersAsync(
            suite,
            report,
            "serverless",
            suite.Systems.Except(["Memory", "Bare"]),
            budgetBytes,
            async peers =>
            {
                var least = peers
                    .Where(job => job.System == "F2" && budgetBytes > LeastBudgetBytes)
                    .Select(job =>
                        job with
                        {
                            System = $"F2, {LeastBudgetBytes >> 20} MiB",
                            Location = suite.Scratch["serverless-least"],
                            BudgetBytes = LeastBudgetBytes,
                        }
                    );
                var jobs = peers
                    .Concat(least)
                    .Select(job =>
                        job with
                        {
                            ServerlessGrains = times * job.BudgetBytes / SiloWorks.ServerlessStateBytes,
                        }
                    )
                    .ToList();
                foreach (var job in jobs)
                {
                    await Worker.RunAsync(job with { Works = [SiloWork.ServerlessLoad] }, suite.Cancellation);
                }

                await suite.MeasureAsync(
                    report,
                    jobs.Select(job =>
                        job with
                        {
                            Works = [SiloWork.Serverless],
                            Timing = job.Timing with { Jit = 2 * job.Timing.Jit, Measure = 2 * job.Timing.Measure },
                        }
                    )
                );
            }
        );
    }

    private static Task LargeAsync(Suite suite)
    {
        var states = suite.ByPreset(2_048, 300_000, 3_000_000);
        var seconds = suite.ByPreset(0.1, 10, 120);
        var dataBytes = (long)states * SiloWorks.StateBytes;
        var budgetBytes = Math.Max(LeastBudgetBytes, dataBytes / 10);
        var report = new Report("silo-large", "Many small states");
        report.Note(
            $"For {seconds} s, {LargeJob.Callers} callers of IGrainStorage read a random one of {states:N0} states "
                + $"of {SiloWorks.StateBytes} bytes, check it, and write it with a sync. The states total "
                + $"{dataBytes >> 20} MiB. F2's budget is {budgetBytes >> 20} MiB, and Redis keeps all in memory."
        );
        return new FreshRuns(suite, report, budgetBytes).MeasureAsync(["F2", "Redis"], silo => new LargeJob(
            silo,
            states,
            seconds
        ));
    }

    private static Task ClusterAsync(Suite suite)
    {
        var report = new Report("silo-cluster", "Three silos");
        var handoffBytes = suite.ByPreset(4L, 256, 6144) << 20;
        report.Note(
            "Each silo has a process of its own and a third of the 256 callers, and they talk over loopback. The "
                + "percentiles are those of the slowest silo. F2 places each grain with its state, and the others place "
                + "it by its hash. Either way, about a third of the grains are local to their callers, and a call to "
                + "those is not sent over the network."
        );
        report.Note(
            $"For the handoff, a fourth silo joins {handoffBytes >> 20} MiB of state, at the default rate. The time "
                + "runs from the first partition that is seen to move until the cluster is balanced. That row's CPU, "
                + "memory and disk traffic are those of one silo."
        );

        // Starting its processes is most of a smoke run, and the variant has no code of its own to try.
        string[] variants = suite.Preset == Preset.Smoke ? [] : ["F2, not placed"];
        var runs = new FreshRuns(suite, report, budgetBytes: 256 << 20);
        return runs.MeasureAsync(["F2", .. variants, "Redis", "Ceiling"], NewJob);

        ClusterJob NewJob(SiloJob silo)
        {
            var isPlaced = silo.System == "F2";
            var timing = silo.Timing with { Measure = 4 * silo.Timing.Measure };
            return new ClusterJob(silo with { Timing = timing }, isPlaced, isPlaced ? handoffBytes : 0);
        }
    }

    private static async Task WithServersAsync(
        Suite suite,
        Report report,
        string section,
        IEnumerable<string> systems,
        long budgetBytes,
        Func<List<SiloJob>, Task> run
    )
    {
        List<(string System, Server Server)> servers = [];
        try
        {
            foreach (var system in systems)
            {
                try
                {
                    servers.Add(
                        (
                            system,
                            await Server.StartAsync(
                                system,
                                suite.Scratch[$"{section}-{system}"],
                                suite.Arguments.GetValue(Schemas)
                            )
                        )
                    );
                }
                catch (BenchmarkException missing)
                {
                    report.Note($"{system} was left out: {missing.Message}");
                }
            }

            await run(
                servers.ConvertAll(peer => new SiloJob(peer.System, peer.Server.Location, budgetBytes, suite.Timing, [])
                {
                    ServerId = peer.Server.ProcessId,
                })
            );
        }
        finally
        {
            foreach (var (_, server) in servers)
            {
                await server.DisposeAsync();
            }
        }
    }
}
