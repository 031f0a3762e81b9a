using System.Collections.Concurrent;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Common;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Another silo of this Orleans cluster, as it last greeted this one.</summary>
internal sealed record Fellow(Greeting Greeting, SiloInfo Info, bool IsAnswering);

/// <summary>
/// The silos that this one has been in touch with. Orleans carries calls only within a cluster, so a session that a
/// greeting names is of this cluster, whatever addresses and names another cluster uses.
/// </summary>
internal sealed class Fellows(Guid dataset, News news)
{
    private readonly ConcurrentDictionary<SiloAddress, Fellow> _bySilo = new();
    private readonly Lock _gate = new();

    // Every routed call looks here, so it is replaced whole and read without a lock.
    private volatile Dictionary<Guid, Fellow> _bySession = [];

    public event Action<SiloAddress>? SiloLeft;

    public IEnumerable<Fellow> All => _bySilo.Select(fellow => fellow.Value);

    /// <summary>
    /// A silo that runs the same provider on another dataset, which splits the state in two, or null.
    /// </summary>
    public SiloAddress? OnOtherDataset =>
        All.FirstOrDefault(fellow => fellow.IsAnswering && fellow.Greeting.Dataset != dataset)?.Greeting.Silo;

    public Guid[] Sessions => [.. _bySession.Keys];

    /// <summary>The silo that runs a session, if it answered when it was last called.</summary>
    public Fellow? Answering(Guid session) =>
        _bySession.GetValueOrDefault(session) is { IsAnswering: true } fellow ? fellow : null;

    public void Hear(Greeting greeting)
    {
        var offset = greeting.Clock - SiloClock.Now;
        var info = new SiloInfo(greeting.Silo, greeting.Protocol, greeting.MaxMessageBytes, offset);
        Fellow? last;
        lock (_gate)
        {
            last = _bySilo.GetValueOrDefault(greeting.Silo);
            if (greeting.Sequence < last?.Greeting.Sequence)
            {
                return;
            }

            Set(greeting.Silo, new Fellow(greeting, info, IsAnswering: true));
        }

        if (last is not { IsAnswering: true } || HasNews(greeting, last.Greeting))
        {
            news.Wanted.Raise();
            news.Changed.Raise();
        }
    }

    public void NoteSilence(SiloAddress silo)
    {
        lock (_gate)
        {
            if (_bySilo.GetValueOrDefault(silo) is { IsAnswering: true } fellow)
            {
                Set(silo, fellow with { IsAnswering = false });
            }
        }
    }

    public void Forget(SiloAddress silo)
    {
        lock (_gate)
        {
            Set(silo, fellow: null);
        }

        SiloLeft?.Invoke(silo);
    }

    private static bool HasNews(Greeting greeting, Greeting last) =>
        greeting.Moves != last.Moves
        || greeting.Session != last.Session
        || greeting.TakesPartitions != last.TakesPartitions;

    private void Set(SiloAddress silo, Fellow? fellow)
    {
        if (fellow is null)
        {
            _bySilo.TryRemove(silo, out _);
        }
        else
        {
            _bySilo[silo] = fellow;
        }

        var withSessions = All.Where(known => known.Greeting.Session is not null);
        _bySession = withSessions.ToDictionary(known => known.Greeting.Session!.Value);
    }
}
