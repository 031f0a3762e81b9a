using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Benchmarks.Silos;

/// <summary>The kinds of work of the silo suite, each the same for every provider.</summary>
internal sealed class SiloWorks(IServiceProvider silo, SiloJob job)
{
    public const int StateBytes = 256;
    public const int ServerlessStateBytes = 4096;
    public const string OneWriter = "one writer";
    public const int Lanes = 256;

    private const string GrainWrites = "grain calls that write";
    private const int CheckEvery = 16;
    private const int GrainsPerCaller = 4;

    private readonly IGrainStorage _storage = silo.GetRequiredService<IGrainStorage>();
    private readonly IGrainFactory _grains = silo.GetRequiredService<IGrainFactory>();
    private double _peakPerSecond;

    /// <summary>SQLite takes one writer at a time, and more callers only make each other sleep.</summary>
    private int Callers => job.System == "SQLite" ? 1 : Lanes;

    public async Task<List<Measurement>> RunAsync(SiloWork work, double warmUp) =>
        work switch
        {
            SiloWork.StorageWrites => [await MeasureAsync("IGrainStorage writes", warmUp, Callers, StorageWriterAsync)],
            SiloWork.OneWriter => [await MeasureAsync(OneWriter, warmUp, 1, StorageWriterAsync)],
            SiloWork.GrainWrites => [await MeasureAsync(GrainWrites, warmUp, Callers, GrainWriterAsync)],
            SiloWork.Serverless => [await MeasureAsync("serverless mix", warmUp, Callers, ServerlessCallerAsync)],
            SiloWork.HalfLoad =>
            [
                .. await PartLoadAsync("half load", 0.5),
                .. await PartLoadAsync("a tenth of the load", 0.1),
            ],
            _ => await LoadServerlessAsync(),
        };

    /// <summary>Runs some of the callers. The other silos of a cluster run the rest.</summary>
    public Task<Measurement> MeasureGrainWritesAsync(double warmUp, int[] callers) =>
        MeasureAsync(GrainWrites, warmUp, callers.Length, (meter, index) => GrainWriterAsync(meter, callers[index]));

    public IWriterGrain[] GrainsOf(int caller)
    {
        var numbers = Enumerable.Range(caller * GrainsPerCaller, GrainsPerCaller);
        return [.. numbers.Select(number => _grains.GetGrain<IWriterGrain>(-1 - number))];
    }

    /// <summary>Reads a sample of the loaded states, and fails unless each is as it was loaded.</summary>
    public Task CheckServerlessLoadAsync() => Concurrently.RunAsync(Callers, async caller =>
        {
            for (long key = caller * CheckEvery; key < job.ServerlessGrains; key += Callers * CheckEvery)
            {
                var state = new GrainState<Payload>(new Payload());
                await _storage.ReadStateAsync("state", _grains.GetGrain<IWriterGrain>(key).GetGrainId(), state);
                if (state.State is not { Writes: 1, Bytes.Length: ServerlessStateBytes } || state.State.Key != key)
                {
                    throw new BenchmarkException($"{job.System} lost the state of grain {key}.");
                }
            }
        });

    private async Task<Measurement> MeasureAsync(string name, double warmUp, int callers, Func<Meter, int, Task> caller)
    {
        var meter = new Meter();
        var measurement = await meter.RunAsync(
            name,
            warmUp,
            job.Timing.Measure,
            () => Concurrently.RunAsync(callers, index => caller(meter, index)),
            () => job.Counters(silo)
        );
        measurement.Figures["peak MiB"] += Server.MemoryMib(job.ServerId);
        _peakPerSecond = Math.Max(_peakPerSecond, measurement.PerSecond);
        return measurement;
    }

    private async Task<(GrainId Id, GrainState<Payload> State)> ReadAsync(string type, long key)
    {
        var (id, state) = (
            GrainId.Create(GrainType.Create(type), GrainIdKeyExtensions.CreateIntegerKey(key)),
            new GrainState<Payload>(new Payload())
        );
        await _storage.ReadStateAsync("state", id, state);
        return (id, state);
    }

    private Task StorageWriterAsync(Meter meter, int caller) => StorageWriterAsync(meter, caller, sampleEvery: 4);

    public async Task StorageWriterAsync(Meter meter, int caller, int sampleEvery)
    {
        var (id, state) = await ReadAsync("direct", caller);
        for (var tally = meter.NewTally(sampleEvery); !meter.IsStopped; )
        {
            var start = tally.Start();
            state.State!.Advance(caller, StateBytes);
            await _storage.WriteStateAsync("state", id, state);
            tally.End(start, 0, StateBytes);
        }

        if (job.System != "Ceiling" && (await ReadAsync("direct", caller)).State.State!.Writes != state.State!.Writes)
        {
            throw new BenchmarkException($"{job.System} lost a write.");
        }
    }

    private async Task GrainWriterAsync(Meter meter, int caller)
    {
        var grains = GrainsOf(caller);
        var writes = new long[GrainsPerCaller];
        for (
            var (tally, next) = (meter.NewTally(sampleEvery: 4), 0);
            !meter.IsStopped;
            next = (next + 1) % GrainsPerCaller
        )
        {
            var start = tally.Start();
            var count = await grains[next].Write(StateBytes, thenDeactivate: false);
            writes[next] =
                writes[next] == 0 || count == writes[next] + 1
                    ? count
                    : throw new BenchmarkException($"{job.System} lost a write.");
            tally.End(start, 0, StateBytes);
        }
    }

    /// <summary>
    /// Every call writes, and every other one ends its grain's activation. The grains are dealt to lanes, each with one
    /// caller at a time, because Orleans rejects calls that queue on a grain which keeps deactivating.
    /// </summary>
    private async Task ServerlessCallerAsync(Meter meter, int caller)
    {
        var (tally, zipf, random) = (
            meter.NewTally(),
            new Zipf(job.ServerlessGrains / Lanes, 0.99),
            new Random(caller)
        );
        while (!meter.IsStopped)
        {
            var key =
                (Zipf.Scramble(zipf.Rank(random.NextDouble()), job.ServerlessGrains / Lanes) * Lanes)
                + (Callers == Lanes ? caller : random.Next(Lanes));
            var start = tally.Start();
            var writes = await _grains.GetGrain<IWriterGrain>(key).Write(ServerlessStateBytes, random.Next(2) == 0);
            tally.End(
                writes > 1 || job.System == "Ceiling"
                    ? start
                    : throw new BenchmarkException($"{job.System} read stored state as empty."),
                ServerlessStateBytes,
                ServerlessStateBytes
            );
        }
    }

    private async Task<List<Measurement>> LoadServerlessAsync()
    {
        await Parallel.ForAsync(
            0,
            job.ServerlessGrains,
            new ParallelOptions { MaxDegreeOfParallelism = Callers },
            async (key, _) =>
            {
                var state = new GrainState<Payload>(new Payload());
                state.State!.Advance(key, ServerlessStateBytes);
                await _storage.WriteStateAsync("state", _grains.GetGrain<IWriterGrain>(key).GetGrainId(), state);
            }
        );
        return [];
    }

    private async Task<Measurement[]> PartLoadAsync(string name, double share) =>
        [
            await ScheduledAsync($"{name}, quiet", share * _peakPerSecond, withBackgroundWork: false),
            await ScheduledAsync($"{name}, compacting", share * _peakPerSecond, withBackgroundWork: true),
        ];

    /// <summary>
    /// Writes come on a schedule, and each is timed from when it was due, however many are waiting.
    /// The background work is a full compaction with its checkpoint, again and again, of a store with many other keys.
    /// </summary>
    private async Task<Measurement> ScheduledAsync(string name, double perSecond, bool withBackgroundWork)
    {
        var (storage, meter, metronome) = (
            silo.GetRequiredService<F2GrainStorage>(),
            new Meter(),
            new Metronome(perSecond)
        );
        await Parallel.ForAsync(
            0,
            withBackgroundWork ? job.BudgetBytes / 1024 : 0,
            new ParallelOptions { MaxDegreeOfParallelism = Callers },
            async (key, _) =>
            {
                var (id, state) = await ReadAsync("other", key);
                state.State!.Advance(key, StateBytes);
                await _storage.WriteStateAsync("state", id, state);
            }
        );

        await (withBackgroundWork ? Task.CompletedTask : storage.CheckpointAsync());
        var before = storage.GetStatistics();

        // The quiet run ends before the journal is long enough for a checkpoint.
        var seconds = withBackgroundWork
            ? job.Timing.Measure
            : Math.Min(job.Timing.Measure, 0.6 * job.BudgetBytes / StateBytes / perSecond);
        var measurement = await meter.RunAsync(name, 0.1, seconds, () =>
            Task.WhenAll([.. Enumerable.Range(0, Lanes).Select(WriteAsync), metronome.RunAsync(meter), CompactAsync()])
        );
        measurement.Figures["checkpoints"] = storage.GetStatistics().Checkpoints - before.Checkpoints;
        return measurement;

        async Task WriteAsync(int caller)
        {
            var (next, tally, write) = (metronome.Next, meter.NewTally(sampleEvery: 4), (long)caller);
            var (id, state) = await ReadAsync("direct", caller);
            for (; await next is { } beat; next = beat.Next)
            {
                for (; write < beat.Due && !meter.IsStopped; write += Lanes)
                {
                    state.State!.Advance(caller, StateBytes);
                    await _storage.WriteStateAsync("state", id, state);
                    tally.End(tally.StartFrom(beat.Time), 0, StateBytes);
                }
            }
        }

        async Task CompactAsync()
        {
            while (withBackgroundWork && !meter.IsStopped)
            {
                await storage.CompactAsync();
            }
        }
    }
}
