using F2.Benchmarks.Silos;

namespace F2.Benchmarks.PostgreSql;

/// <summary>A grain whose state was stored beforehand. Both calls return the number of writes to that state.</summary>
public interface IStateGrain : IGrainWithIntegerKey
{
    ValueTask<long> Read();

    ValueTask<long> Write();
}

[GrainType(TypeName)]
public sealed class StateGrain([PersistentState(StateGrain.StateName)] IPersistentState<Payload> payload)
    : Grain,
        IStateGrain
{
    internal const string TypeName = "stored";
    internal const string StateName = "state";

    public ValueTask<long> Read()
    {
        Values.Check(payload.State, this.GetPrimaryKeyLong(), Values.Bytes);
        return ValueTask.FromResult(payload.State.Writes);
    }

    public async ValueTask<long> Write()
    {
        Values.Advance(payload.State);
        await payload.WriteStateAsync();
        return payload.State.Writes;
    }
}
