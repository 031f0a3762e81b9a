using System.Collections.Concurrent;
using F2.Orleans.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Messaging;

/// <summary>
/// The silos of the cluster that cannot be asked, each with its own error, so that none passes for a silo that is gone.
/// </summary>
internal sealed class SiloFailures(string provider, ILogger logger)
{
    private static readonly TimeSpan LogInterval = TimeSpan.FromMinutes(1);

    private readonly ConcurrentDictionary<SiloAddress, SiloFailure> _bySilo = new();
    private readonly ConcurrentDictionary<SiloAddress, SiloFailure> _logged = new();

    public IEnumerable<SiloFailure> All => _bySilo.Select(failure => failure.Value);

    /// <summary>The failures of the silos that may be running on a store.</summary>
    public IEnumerable<SiloFailure> MaybeOf(Guid store) =>
        All.Where(failure => failure.Store is null || failure.Store == store);

    /// <summary>Logs the error too, unless it repeats one that was logged a moment ago.</summary>
    public void Note(SiloAddress silo, Guid? store, Exception error)
    {
        var last = _bySilo.GetValueOrDefault(silo);
        var failure = new SiloFailure(silo, store ?? last?.Store, error);
        _bySilo[silo] = failure;
        if (IsWorthLogging(failure))
        {
            // Silence is what every restart looks like.
            logger.CallFailed(failure.IsRefusal ? LogLevel.Error : LogLevel.Information, provider, silo, error);
        }
    }

    public void Clear(SiloAddress silo) => _bySilo.TryRemove(silo, out _);

    public void KeepOnly(IReadOnlyCollection<SiloAddress> silos)
    {
        foreach (var gone in _bySilo.Keys.Union(_logged.Keys).Except(silos))
        {
            Clear(gone);
            _logged.TryRemove(gone, out _);
        }
    }

    private bool IsWorthLogging(SiloFailure failure)
    {
        var logged = _logged.GetValueOrDefault(failure.Silo);
        var isRepeat = logged is not null && logged.IsRefusal == failure.IsRefusal;
        if (isRepeat && failure.At < SiloClock.After(LogInterval, logged!.At))
        {
            return false;
        }

        _logged[failure.Silo] = failure;
        return true;
    }
}
