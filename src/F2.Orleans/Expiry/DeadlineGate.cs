using System.Diagnostics;
using F2.Orleans.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Expiry;

/// <summary>
/// Decides whether a write may store a deadline, which a silo of an earlier release could not read. The first deadline
/// of a dataset needs every silo to be in sight and upgraded. After that, a silo that is away is known to be upgraded.
/// </summary>
internal sealed class DeadlineGate(IExpiryHost host, DatasetClock clock, NodeSettings settings, ILogger logger)
{
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(20);
    private static readonly TimeSpan WarningInterval = TimeSpan.FromMinutes(10);

    // Both start with the first write that has a time to live.
    private readonly Lazy<Stopwatch> _sinceFirstWrite = new(Stopwatch.StartNew);
    private long _nextWarningAt;

    /// <summary>If this returns true, the clock is loaded.</summary>
    public async ValueTask<bool> AllowsAsync(CancellationToken cancellationToken)
    {
        while (!host.SeesOlderSilo)
        {
            if (await clock.TryLoadAsync(cancellationToken).ConfigureAwait(false))
            {
                // The read may have waited for silos to come into sight.
                return !host.SeesOlderSilo || Refuse();
            }

            if (host.SeesAllSilos && !host.SeesOlderSilo)
            {
                await clock.LoadOrCreateAsync(cancellationToken).ConfigureAwait(false);
                return true;
            }

            // Silos that start together are all in sight within moments. One that is away is waited for only once.
            if (_sinceFirstWrite.Value.Elapsed > settings.CallTimeout)
            {
                break;
            }

            await Task.Delay(PollInterval, cancellationToken).ConfigureAwait(false);
        }

        return Refuse();
    }

    private bool Refuse()
    {
        var now = Environment.TickCount64;
        var nextWarningAt = Volatile.Read(ref _nextWarningAt);
        var later = now + (long)WarningInterval.TotalMilliseconds;
        if (
            now >= nextWarningAt
            && Interlocked.CompareExchange(ref _nextWarningAt, later, nextWarningAt) == nextWarningAt
        )
        {
            logger.StoringNoDeadlines(settings.Name);
        }

        return false;
    }
}
