using Orleans.Core.Internal;

namespace DurableCounter;

internal static class GrainExtensions
{
    /// <summary>
    /// Writes a grain's state. After a failed write, memory may be ahead of storage,
    /// so the grain is deactivated, and its next call starts from what is stored.
    /// </summary>
    public static async Task SaveOrDeactivate<T>(this IGrainBase grain, IPersistentState<T> state)
    {
        try
        {
            await state.WriteStateAsync();
        }
        catch
        {
            grain.DeactivateOnIdle();
            throw;
        }
    }

    /// <summary>
    /// The counters that are read most are not those that are written most, which is what the read cache is for.
    /// Each is unloaded after its call, as a serverless host would do.
    /// </summary>
    public static Task ReadPopularCountersAsync(this IGrainFactory grains) =>
        Task.WhenAll(
            Enumerable
                .Range(0, 60)
                .Select(_ => Plan.Popular(Random.Shared))
                .Distinct()
                .Select(async rank =>
                {
                    var counter = grains.GetGrain<ICounter>(Plan.Counters - 1 - rank);
                    await counter.GetValue();
                    await counter.Cast<IGrainManagementExtension>().DeactivateOnIdle();
                })
        );
}
