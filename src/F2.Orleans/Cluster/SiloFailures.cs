using System.Collections.Concurrent;
using F2.Orleans.Cluster.Transport;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Cluster;

/// <summary>Why the last call to a silo failed.</summary>
/// <param name="Silo">The silo, which Orleans does not take for dead.</param>
/// <param name="Store">The store that it ran on when it last answered, if it ever did.</param>
/// <param name="Error">What the call threw.</param>
internal sealed record SiloFailure(SiloAddress Silo, Guid? Store, Exception Error)
{
    /// <summary>When it happened, on the <see cref="SiloClock"/>.</summary>
    public long At { get; } = SiloClock.Now;

    /// <summary>Whether the error came from code that ran, such as a grain call filter, and not from a silo that is out of reach.</summary>
    public bool IsRefusal => !CallFailures.IsSilence(Error);

    public override string ToString() =>
        $"Silo {Silo} {(IsRefusal ? "is up, but F2's call to it failed with" : "does not answer:")} "
        + $"{Error.GetType().Name}: {Error.Message.TrimEnd('.')}."
        + (IsRefusal ? " If that comes from a grain call filter, let it pass F2's calls." : "");
}

/// <summary>The silos of the cluster that cannot be asked, each with its own error, so that none passes for a silo that is gone.</summary>
internal sealed class SiloFailures(string provider, ILogger logger)
{
    private static readonly TimeSpan LogInterval = TimeSpan.FromMinutes(1);

    private readonly ConcurrentDictionary<SiloAddress, SiloFailure> _bySilo = new();
    private readonly ConcurrentDictionary<SiloAddress, SiloFailure> _logged = new();

    public IEnumerable<SiloFailure> All => _bySilo.Select(failure => failure.Value);

    /// <summary>The failures of the silos that may be running on a store.</summary>
    public IEnumerable<SiloFailure> MaybeOf(Guid store) => All.Where(failure => (failure.Store ?? store) == store);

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
        if (logged?.IsRefusal == failure.IsRefusal && failure.At < SiloClock.After(LogInterval, logged.At))
        {
            return false;
        }

        _logged[failure.Silo] = failure;
        return true;
    }
}
