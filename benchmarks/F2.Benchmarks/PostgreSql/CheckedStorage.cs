using F2.Benchmarks.Silos;
using Orleans.Storage;

namespace F2.Benchmarks.PostgreSql;

/// <summary>Calls a provider for the states of <see cref="StateGrain"/>, and checks every read.</summary>
internal sealed class CheckedStorage(IGrainStorage storage, Ledger ledger, int valueBytes)
{
    public const int Callers = 256;

    private static readonly GrainType Type = GrainType.Create(StateGrain.TypeName);

    public static GrainId IdOf(int key) => GrainId.Create(Type, GrainIdKeyExtensions.CreateIntegerKey(key));

    public static Task RunCallersAsync(int callers, Func<int, Task> caller) =>
        Task.WhenAll(Enumerable.Range(0, callers).Select(index => Task.Run(() => caller(index))));

    /// <summary>Visits the keys from 0 up to <paramref name="keys"/>, once each.</summary>
    public static Task ForEachKeyAsync(int keys, Func<int, Task> visit) => RunCallersAsync(Callers, async caller =>
        {
            for (var key = caller; key < keys; key += Callers)
            {
                await visit(key);

                // Reads may complete at once, and a caller that never waits would keep its thread from the silo.
                await Task.Yield();
            }
        });

    /// <summary>Picks one of the caller's own keys, so that no two callers write the same.</summary>
    public int RandomKeyOf(int caller, Random random)
    {
        var ownKeys = (ledger.Keys - caller + Callers - 1) / Callers;
        return caller + (random.Next(ownKeys) * Callers);
    }

    public async Task CreateAsync(int key)
    {
        var state = new GrainState<Payload>(Values.First(key, valueBytes));
        await storage.WriteStateAsync(StateGrain.StateName, IdOf(key), state);
        ledger.NoteWrite(key, state.State!.Writes);
    }

    public async ValueTask<GrainState<Payload>> ReadAsync(int key, GrainId id)
    {
        var state = new GrainState<Payload>(new Payload());
        await storage.ReadStateAsync(StateGrain.StateName, id, state);
        Values.Check(state.State!, key, valueBytes);
        ledger.NoteRead(key, state.State!.Writes);
        return state;
    }

    public async Task WriteNextAsync(int key, GrainId id, GrainState<Payload> state)
    {
        Values.Advance(state.State!);
        await storage.WriteStateAsync(StateGrain.StateName, id, state);
        ledger.NoteWrite(key, state.State!.Writes);
    }

    public async Task ReadThenWriteAsync(int key)
    {
        var id = IdOf(key);
        await WriteNextAsync(key, id, await ReadAsync(key, id));
    }

    public Task ReadFirstKeysAsync(int keys) => ForEachKeyAsync(keys, key => ReadAsync(key, IdOf(key)).AsTask());
}
