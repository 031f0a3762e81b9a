using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using System.Globalization;
using F2.Orleans.Logging;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Expiry;

/// <summary>What one node gives to its <see cref="ExpiryService"/>.</summary>
internal sealed record ExpiryContext(
    IExpiryHost Host,
    IRecords Records,
    IOwnership Ownership,
    IMoveInStatus MoveInStatus,
    NodeSettings Settings,
    ILogger Logger
);

/// <summary>
/// Builds the parts of expiry for one provider on one silo, and runs its background work: keeping the dataset's clock,
/// reporting a wrong wall clock, and sweeping. In a dataset that has never had a deadline, that is one read a minute.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class ExpiryService
{
    private static readonly TimeSpan SearchInterval = TimeSpan.FromMinutes(1);
    private static readonly TimeSpan PauseAfterFailure = TimeSpan.FromSeconds(10);

    private readonly ExpiryContext _context;
    private readonly DatasetClock _clock;
    private readonly Sweeper _sweeper;
    private readonly CancellationTokenSource _stopping = new();
    private Task _running = Task.CompletedTask;

    // Null until the dataset has been searched for its clock. A silo without times to live is in no hurry to do that.
    private Stopwatch? _sinceSearch;
    private bool _hasReportedFault;
    private bool _hasShutOutOlderSilos;

    public ExpiryService(ExpiryContext context, TimesToLive timesToLive, TimeProvider time, TimeSpan maxDowntime)
    {
        _context = context;
        _clock = new DatasetClock(context.Records, time, maxDowntime);
        _sinceSearch = timesToLive.IsEmpty ? Stopwatch.StartNew() : null;
        var gate = new DeadlineGate(context.Host, _clock, context.Settings, context.Logger);
        var pace = new SweepPace(context.Host.Deadlines);
        Records = new ExpiringRecords(context.Records, timesToLive, _clock, gate, pace, context.MoveInStatus);
        Listing = new UnexpiredListing(Records, _clock);
        _sweeper = new Sweeper(context.Host, context.Ownership, _clock, () =>
            new Sweep(context.Host, Records, _clock, pace)
        );
    }

    public ExpiringRecords Records { get; }

    public UnexpiredListing Listing { get; }

    /// <summary>What an operator must know about the clock, in whole sentences, or null.</summary>
    public string? Fault
    {
        get
        {
            if (!_clock.IsLoaded || _clock.Read().Error is not { } error)
            {
                return null;
            }

            var distance = error.Duration().ToString("d' days and 'h':'mm' hours'", CultureInfo.InvariantCulture);
            if (error < TimeSpan.Zero)
            {
                return $"The clock is {distance} behind the time that expiry has reached, so states expire late. "
                    + "Correct the clock.";
            }

            return $"The clock is {distance} ahead of the time that expiry has reached, and is not believed. "
                + "States expire late, and none early. If the clock is wrong, correct it. If it is right, "
                + "restart the silo, with an Expiry.MaxDowntime of more than that.";
        }
    }

    public void Start()
    {
        using (ExecutionContext.SuppressFlow())
        {
            _running = Task.Run(RunAsync);
        }
    }

    /// <summary>Removes all of this silo's expired states now, if the dataset is known to have deadlines.</summary>
    public Task SweepAsync(CancellationToken cancellationToken) =>
        _clock.IsLoaded ? _sweeper.SweepAsync(cancellationToken) : Task.CompletedTask;

    /// <summary>It may be called more than once.</summary>
    public async Task StopAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await _running.ConfigureAwait(false);
    }

    private async Task RunAsync()
    {
        var stopping = _stopping.Token;
        while (!stopping.IsCancellationRequested)
        {
            var pause = _context.Settings.Heartbeat;
            try
            {
                await LookAsync(stopping).ConfigureAwait(false);
            }
            catch (Exception exception) when (!stopping.IsCancellationRequested)
            {
                _context.Logger.WorkFailed(_context.Settings.Name, "remove expired state", exception);
                pause = PauseAfterFailure;
            }
            catch (Exception) when (stopping.IsCancellationRequested)
            {
                // The work was cut off, and the next start takes it up again.
            }

            await Task.Delay(pause, stopping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async Task LookAsync(CancellationToken stopping)
    {
        if (!_context.Ownership.IsServing)
        {
            return;
        }

        await LoadClockIfUsedAsync(stopping).ConfigureAwait(false);
        if (!_clock.IsLoaded)
        {
            return;
        }

        ReportFault();
        await ShutOutOlderSilosOnceAsync(stopping).ConfigureAwait(false);
        await _sweeper.LookAsync(stopping).ConfigureAwait(false);
        if (_clock.IsInReach)
        {
            await _clock.SaveIfDueAsync(stopping).ConfigureAwait(false);
        }
    }

    private async Task LoadClockIfUsedAsync(CancellationToken stopping)
    {
        if (_clock.IsLoaded || !_clock.IsInReach)
        {
            return;
        }

        if (_context.Host.Deadlines.WrittenBytes > 0)
        {
            await _clock.LoadOrCreateAsync(stopping).ConfigureAwait(false);
        }
        else if (_sinceSearch is null || _sinceSearch.Elapsed >= SearchInterval)
        {
            _sinceSearch = Stopwatch.StartNew();
            await _clock.TryLoadAsync(stopping).ConfigureAwait(false);
        }
    }

    /// <summary>The gate does this before a first deadline. But deadlines also come with a change of mode.</summary>
    private async Task ShutOutOlderSilosOnceAsync(CancellationToken stopping)
    {
        if (!_hasShutOutOlderSilos && !_context.Host.SeesOlderSilo)
        {
            await _context.Host.ShutOutOlderSilosAsync(stopping).ConfigureAwait(false);
            _hasShutOutOlderSilos = true;
        }
    }

    private void ReportFault()
    {
        var fault = Fault;
        if (fault is not null && !_hasReportedFault)
        {
            _context.Logger.DoubtingClock(_context.Settings.Name, fault);
        }

        _hasReportedFault = fault is not null;
    }
}
