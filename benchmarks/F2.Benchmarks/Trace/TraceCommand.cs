using System.CommandLine;
using System.Diagnostics;
using System.Runtime.InteropServices;
using F2.Orleans;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Orleans.Configuration;

namespace F2.Benchmarks.Trace;

/// <summary>Replays a trace as grain calls, checking every read, then restarts the silo and checks every key.</summary>
internal sealed class TraceCommand(string directory, long budgetBytes, F2IoBackend backend)
{
    // Each key's requests stay in order on one caller.
    private const int Callers = 32;

    public static Command Create()
    {
        var file = new Argument<FileInfo>("file")
        {
            Description = "A CSV file with the columns op, size and lbn.",
        }.AcceptExistingOnly();
        var budget = new Option<int>("--budget-mib")
        {
            Description = "The engine's memory budget.",
            DefaultValueFactory = _ => 64,
        };
        var backend = new Option<F2IoBackend>("--io")
        {
            Description = "The I/O back end.",
            DefaultValueFactory = _ => F2IoBackend.Auto,
        };
        budget.Validators.Add(result =>
        {
            if (result.GetValueOrDefault<int>() < 16)
            {
                result.AddError("--budget-mib must be at least 16.");
            }
        });
        var command = new Command(
            "trace",
            "Replays a block trace as grain calls, and checks every read and, after a restart, every key."
        )
        {
            file,
            budget,
            backend,
            Scratch.Option,
        };
        command.SetAction(
            async (arguments, cancellationToken) =>
            {
                var requests = TraceFile.Read(arguments.GetRequiredValue(file).FullName);
                using var scratch = new Scratch(arguments.GetRequiredValue(Scratch.Option));
                await new TraceCommand(
                    scratch.Path,
                    (long)arguments.GetValue(budget) << 20,
                    arguments.GetValue(backend)
                ).RunAsync(requests, cancellationToken);
            }
        );
        return command;
    }

    private static byte[] ContentOf((int Index, TraceRequest Request) write)
    {
        var bytes = new byte[write.Request.Size];
        var words = MemoryMarshal.Cast<byte, long>(bytes.AsSpan());
        bytes.AsSpan().Fill((byte)write.Index);
        for (var i = 0; i < words.Length; i++)
        {
            words[i] = ((long)write.Index << 32) | (uint)i;
        }

        return bytes;
    }

    private static async Task CheckAsync(IGrainFactory grains, long key, (int Index, TraceRequest Request)? lastWrite)
    {
        var bytes = (await grains.GetGrain<IBlockGrain>(key).Read()).Value;
        if (
            lastWrite is { } write
                ? bytes is null || !bytes.AsSpan().SequenceEqual(ContentOf(write))
                : bytes is not null
        )
        {
            throw new BenchmarkException($"Key {key} does not hold what was last written to it.");
        }
    }

    private static string Mib(long bytes) => $"{bytes / 1048576.0:N1} MiB";

    private static void Report(F2Statistics store)
    {
        Console.WriteLine(
            $"  engine: {store.IoBackend}, peak memory {Mib(store.PeakMemoryBytes)}, read {Mib(store.DiskBytesRead)}, "
                + $"wrote {Mib(store.DiskBytesWritten)}"
        );
        Console.WriteLine(
            $"  tiers: hot log {Mib(store.HotLogBytes)} ({Mib(store.HotLogMemoryBytes)} in memory), "
                + $"read cache {Mib(store.ReadCacheBytes)}, cold log {Mib(store.ColdLogBytes)} with "
                + $"{store.ColdKeys:N0} keys"
        );
        Console.WriteLine(
            $"  activations answered by: hot memory {store.HotLogMemoryReads:N0}, "
                + $"hot disk {store.HotLogDiskReads:N0}, read cache {store.ReadCacheReads:N0}, "
                + $"cold log {store.ColdLogReads:N0}, no record {store.MissedReads:N0}"
        );
        Console.WriteLine(
            $"  writes: {store.InPlaceWrites:N0} in place, {store.AppendedWrites:N0} appended, "
                + $"{store.WritesThatReadDisk:N0} read the disk, {store.JournalCommits:N0} commits"
        );
        Console.WriteLine(
            $"  background: {store.HotColdCompactions} hot-cold rounds, {store.ColdColdCompactions} cold-cold rounds, "
                + $"{store.Checkpoints} checkpoints"
        );
    }

    private async Task RunAsync(List<TraceRequest> requests, CancellationToken cancellationToken)
    {
        var lanes = requests
            .Index()
            .GroupBy(request => HashCode.Combine(request.Item.Key) & (Callers - 1))
            .Select(lane => lane.ToList())
            .ToList();
        var lastWrites = lanes.ConvertAll(_ => new Dictionary<long, (int Index, TraceRequest Request)?>());
        await RunSiloAsync(
            $"Replayed {requests.Count:N0} requests, {requests.Count(request => request.IsWrite):N0} of them writes",
            async (grains, lane) =>
            {
                foreach (var (index, request) in lanes[lane])
                {
                    cancellationToken.ThrowIfCancellationRequested();
                    lastWrites[lane].TryAdd(request.Key, null);
                    await (
                        request.IsWrite
                            ? grains
                                .GetGrain<IBlockGrain>(request.Key)
                                .Write(ContentOf((lastWrites[lane][request.Key] = (index, request)).Value))
                            : CheckAsync(grains, request.Key, lastWrites[lane][request.Key])
                    );
                }
            }
        );

        var live = lastWrites.SelectMany(lane => lane.Values).OfType<(int, TraceRequest Request)>().ToList();
        await RunSiloAsync(
            $"Restarted, and checked {lastWrites.Sum(lane => lane.Count):N0} keys, {live.Count:N0} of them written",
            async (grains, lane) =>
            {
                foreach (var (key, write) in lastWrites[lane])
                {
                    cancellationToken.ThrowIfCancellationRequested();
                    await CheckAsync(grains, key, write);
                }
            }
        );

        Console.WriteLine(
            $"Every read was right. Live data {Mib(live.Sum(write => (long)write.Request.Size))}, "
                + $"disk use {Mib(Scratch.SizeOf(directory))}."
        );
        Console.WriteLine(
            $"Peak memory of the process, active grains included: {Mib(Process.GetCurrentProcess().PeakWorkingSet64)}."
        );

        async Task RunSiloAsync(string done, Func<IGrainFactory, int, Task> lane)
        {
            using var host = await StartSiloAsync();
            var stopwatch = Stopwatch.StartNew();
            await Task.WhenAll(
                Enumerable
                    .Range(0, lanes.Count)
                    .Select(index => lane(host.Services.GetRequiredService<IGrainFactory>(), index))
            );
            Console.WriteLine($"{done}, in {stopwatch.Elapsed.TotalSeconds:N1} s.");
            Report(host.Services.GetRequiredService<F2GrainStorage>().GetStatistics());
            await host.StopAsync(cancellationToken);
        }
    }

    private Task<IHost> StartSiloAsync() =>
        SiloHost.StartAsync(silo =>
            silo.AddF2GrainStorage(options =>
                    (options.DataDirectory, options.MemoryBudgetBytes, options.IoBackend) = (
                        directory,
                        budgetBytes,
                        backend
                    )
                )
                .Configure<GrainCollectionOptions>(options =>
                    (options.CollectionQuantum, options.CollectionAge) = (
                        TimeSpan.FromMilliseconds(100),
                        TimeSpan.FromMilliseconds(200)
                    )
                )
        );
}
