namespace F2.FailoverProcess;

[GenerateSerializer]
public sealed record Counter
{
    public const string StateName = "counter";

    [Id(0)]
    public long Count { get; init; }

    [Id(1)]
    public Guid Stamp { get; init; }

    public Counter Next() => new() { Count = Count + 1, Stamp = Guid.NewGuid() };
}

[GenerateSerializer]
public sealed record Increment(Counter Read, string? ReadETag, Counter Written, string? WrittenETag);

public interface ICounterGrain : IGrainWithIntegerKey
{
    Task<Increment> Increment();
}

public sealed class CounterGrain([PersistentState(Counter.StateName)] IPersistentState<Counter> counter)
    : Grain,
        ICounterGrain
{
    public async Task<Increment> Increment()
    {
        // The activation's memory would hide a write that the store has lost.
        await counter.ReadStateAsync();
        var read = counter.State;
        var readETag = counter.Etag;

        counter.State = read.Next();
        await counter.WriteStateAsync();
        return new Increment(read, readETag, counter.State, counter.Etag);
    }
}
