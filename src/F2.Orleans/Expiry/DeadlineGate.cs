using System.Diagnostics;
using F2.Orleans.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Expiry;

/// <summary>
/// Decides whether a write may store a deadline, which a silo of an earlier release could not read. The first deadline
/// of a dataset needs every silo to be in sight and upgraded. None of those can go back, so later ones need only that
/// no older silo is in sight.
/// </summary>
internal sealed class DeadlineGate(IExpiryHost host, DatasetClock clock, NodeSettings settings, ILogger logger)
{
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(20);
    private static readonly TimeSpan WarningInterval = TimeSpan.FromMinutes(10);

    private readonly Lazy<Stopwatch> _sinceFirstWait = new(Stopwatch.StartNew);
    private long _nextWarningAt;

    /// <summary>If this returns true, the clock is loaded.</summary>
    public async ValueTask<bool> AllowsAsync(CancellationToken cancellationToken)
    {
        // Silos that start together come into sight within moments. One that stays away is waited for only once.
        while (!host.SeesOlderSilo && !await TryLoadClockAsync(cancellationToken).ConfigureAwait(false))
        {
            if (_sinceFirstWait.Value.Elapsed > settings.OwnerWaitTimeout / 2)
            {
                break;
            }

            await Task.Delay(PollInterval, cancellationToken).ConfigureAwait(false);
        }

        if (clock.IsLoaded && !host.SeesOlderSilo)
        {
            return true;
        }

        WarnNowAndThen();
        return false;
    }

    private async ValueTask<bool> TryLoadClockAsync(CancellationToken cancellationToken)
    {
        if (clock.IsLoaded || !clock.IsInReach)
        {
            return clock.IsLoaded;
        }

        if (await clock.TryLoadAsync(cancellationToken).ConfigureAwait(false))
        {
            return true;
        }

        // In this order, a silo that has just come into sight is also looked at.
        if (!host.SeesAllSilos || host.SeesOlderSilo)
        {
            return false;
        }

        await host.ShutOutOlderSilosAsync(cancellationToken).ConfigureAwait(false);
        await clock.LoadOrCreateAsync(cancellationToken).ConfigureAwait(false);
        return true;
    }

    private void WarnNowAndThen()
    {
        var now = Environment.TickCount64;
        var dueAt = Volatile.Read(ref _nextWarningAt);
        var nextDueAt = now + (long)WarningInterval.TotalMilliseconds;
        if (now >= dueAt && Interlocked.CompareExchange(ref _nextWarningAt, nextDueAt, dueAt) == dueAt)
        {
            logger.StoringNoDeadlines(settings.Name);
        }
    }
}
