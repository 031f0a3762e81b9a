using Orleans.Storage;

namespace F2.Benchmarks.Silos;

public interface IWriterGrain : IGrainWithIntegerKey
{
    /// <summary>Writes a state of about this size, and returns how many times the grain has done so.</summary>
    ValueTask<long> Write(int bytes, bool thenDeactivate);
}

[GenerateSerializer]
public sealed class Payload
{
    [Id(0)]
    public long Key { get; set; }

    [Id(1)]
    public long Writes { get; set; }

    [Id(2)]
    public byte[] Bytes { get; set; } = [];

    /// <summary>Checks that this is the key's state, and makes it the next.</summary>
    internal void Advance(long key, int bytes)
    {
        if (Writes > 0 && (Key != key || Bytes.Length != bytes))
        {
            throw new BenchmarkException($"Grain {key} was read with a wrong state.");
        }

        (Key, Writes) = (key, Writes + 1);
        if (Bytes.Length == 0)
        {
            Random.Shared.NextBytes(Bytes = new byte[bytes]);
        }
    }
}

public sealed class WriterGrain([PersistentState("state")] IPersistentState<Payload> payload) : Grain, IWriterGrain
{
    public async ValueTask<long> Write(int bytes, bool thenDeactivate)
    {
        payload.State.Advance(this.GetPrimaryKeyLong(), bytes);
        await payload.WriteStateAsync();
        if (thenDeactivate)
        {
            DeactivateOnIdle();
        }

        return payload.State.Writes;
    }
}

/// <summary>
/// The most that any provider could do: it serializes, stores nothing, and completes from the thread pool's shared
/// queue, as I/O does.
/// </summary>
internal sealed class CeilingStorage(IGrainStorageSerializer serializer) : IGrainStorage
{
    public Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => Task.CompletedTask;

    public Task WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState)
    {
        serializer.Serialize(grainState.State);
        var completion = new TaskCompletionSource();
        ThreadPool.UnsafeQueueUserWorkItem(static completion => completion.SetResult(), completion, preferLocal: false);
        return completion.Task;
    }

    public Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => Task.CompletedTask;
}
