using F2.Benchmarks.Harness;
using F2.Benchmarks.Silos;

namespace F2.Benchmarks.PostgreSql;

/// <summary>The callers of each kind of work, the same for both providers. They stop with the meter.</summary>
internal sealed class Callers(CheckedStorage storage, IGrainFactory grains, Ledger ledger, Meter meter)
{
    private const int Count = CheckedStorage.Callers;
    private const int ReadsPerTurn = 64;

    /// <summary>Does what must not be timed, and returns what starts the callers.</summary>
    public async Task<Func<Task>> PrepareAsync(WorkKind kind)
    {
        if (kind == WorkKind.ReadThenWrite)
        {
            return () => CheckedStorage.RunCallersAsync(Count, ReadThenWriteAsync);
        }

        if (kind == WorkKind.GrainWrites)
        {
            await CheckedStorage.ForEachKeyAsync(ledger.Keys, ReadGrainAsync);
            return () => CheckedStorage.RunCallersAsync(Count, WriteGrainsAsync);
        }

        var ids = Enumerable.Range(0, ledger.Keys).Select(CheckedStorage.IdOf).ToArray();
        var states = new GrainState<Payload>[ledger.Keys];
        await CheckedStorage.ForEachKeyAsync(ledger.Keys, async key =>
            states[key] = await storage.ReadAsync(key, ids[key])
        );
        if (kind == WorkKind.Reads)
        {
            return () => CheckedStorage.RunCallersAsync(Count, caller => ReadAsync(caller, ids));
        }

        var writers = kind == WorkKind.OneWriter ? 1 : Count;
        return () => CheckedStorage.RunCallersAsync(writers, caller => WriteAsync(caller, writers, ids, states));
    }

    /// <summary>Activates the grains, or only reads their states, once each, until done or cancelled.</summary>
    public Task ReadOnceAsync(WorkKind kind, int[] keys, CancellationToken cancellationToken) =>
        CheckedStorage.RunCallersAsync(Count, async caller =>
        {
            var tally = meter.NewTally();
            for (var next = caller; next < keys.Length && !cancellationToken.IsCancellationRequested; next += Count)
            {
                var start = tally.Start();
                if (kind == WorkKind.Activations)
                {
                    await ReadGrainAsync(keys[next]);
                }
                else
                {
                    await storage.ReadAsync(keys[next], CheckedStorage.IdOf(keys[next]));
                }

                tally.End(start, Values.Bytes, 0);
            }
        });

    private async Task ReadGrainAsync(int key) => ledger.NoteRead(key, await grains.GetGrain<IStateGrain>(key).Read());

    private async Task WriteAsync(int caller, int writers, GrainId[] ids, GrainState<Payload>[] states)
    {
        var tally = meter.NewTally(sampleEvery: writers == 1 ? 1 : 4);
        for (var key = caller; !meter.IsStopped; key = (key + writers) % ledger.Keys)
        {
            var start = tally.Start();
            await storage.WriteNextAsync(key, ids[key], states[key]);
            tally.End(start, 0, Values.Bytes);
        }
    }

    private async Task ReadThenWriteAsync(int caller)
    {
        var tally = meter.NewTally(sampleEvery: 4);
        var random = new Random();
        while (!meter.IsStopped)
        {
            var start = tally.Start();
            await storage.ReadThenWriteAsync(storage.RandomKeyOf(caller, random));
            tally.End(start, Values.Bytes, Values.Bytes);
        }
    }

    private async Task ReadAsync(int caller, GrainId[] ids)
    {
        var tally = meter.NewTally(sampleEvery: 32);
        for (var key = caller; !meter.IsStopped; key = (key + Count) % ledger.Keys)
        {
            var start = tally.Start();
            await storage.ReadAsync(key, ids[key]);
            tally.End(start, Values.Bytes, 0);

            // F2's reads complete at once. Callers that never waited would keep it from renewing its lease.
            if (tally.Operations % ReadsPerTurn == 0)
            {
                await Task.Yield();
            }
        }
    }

    private async Task WriteGrainsAsync(int caller)
    {
        var tally = meter.NewTally(sampleEvery: 4);
        var keys = Enumerable.Range(0, ledger.Keys / Count).Select(index => caller + (index * Count)).ToArray();
        var references = Array.ConvertAll(keys, key => grains.GetGrain<IStateGrain>(key));
        for (var next = 0; !meter.IsStopped; next = (next + 1) % keys.Length)
        {
            var start = tally.Start();
            ledger.NoteWrite(keys[next], await references[next].Write());
            tally.End(start, 0, Values.Bytes);
        }
    }
}
