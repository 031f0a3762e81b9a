using F2.TestClient;

namespace F2.UpgradeProcess;

public sealed class CounterGrain([PersistentState("count")] IPersistentState<long> count) : Grain, ICounterGrain
{
    public async Task<long> Increment()
    {
        // The activation's memory would hide a write that the store has lost.
        await count.ReadStateAsync();
        count.State++;
        await count.WriteStateAsync();
        return count.State;
    }
}
