using Orleans.Core.Internal;

namespace DurableCounter;

internal static class GrainExtensions
{
    private const int ReadsPerStep = 60;

    /// <summary>
    /// Writes or clears a grain's state. After a failure, memory may be ahead of storage,
    /// so the grain is deactivated, and its next call starts from what is stored.
    /// </summary>
    public static async Task ChangeOrDeactivate(this IGrainBase grain, Func<Task> change)
    {
        try
        {
            await change();
        }
        catch
        {
            grain.DeactivateOnIdle();
            throw;
        }
    }

    /// <summary>
    /// Reads some popular counters. The counters that are read most are not those that are written most, which is the
    /// case that the read cache is for.
    /// </summary>
    public static Task ReadPopularCountersAsync(this IGrainFactory grains)
    {
        var ranks = Enumerable.Range(0, ReadsPerStep).Select(_ => Plan.Popular(Random.Shared)).Distinct();

        // Writes favour the first counters, so reads favour the last.
        var counters = ranks.Select(rank => grains.GetGrain<ICounter>(Plan.Counters - 1 - rank));
        return Task.WhenAll(counters.Select(ReadAndDeactivateAsync));
    }

    /// <summary>
    /// Deactivates the counter after the call, as a serverless host would. Its next call reads storage.
    /// </summary>
    private static async Task ReadAndDeactivateAsync(ICounter counter)
    {
        await counter.GetValue();
        await counter.Cast<IGrainManagementExtension>().DeactivateOnIdle();
    }
}
