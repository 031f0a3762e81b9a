using System.Collections.Concurrent;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;

namespace F2.Orleans.Routing;

/// <summary>This silo's link to each other silo that it has called and that has not left.</summary>
internal sealed class PeerLinks
{
    private readonly ConcurrentDictionary<SiloAddress, PeerLink> _links = new();
    private readonly IOwnership _ownership;
    private readonly Func<SiloAddress, IBatchCalls> _connect;
    private readonly NodeSettings _settings;

    // One count serves all links, so that a new link to a silo never reuses the numbers of an earlier one.
    private long _lastBatchId;

    public PeerLinks(
        IOwnership ownership,
        SiloAddress self,
        Func<SiloAddress, IBatchCalls> connect,
        NodeSettings settings
    )
    {
        _ownership = ownership;
        _connect = connect;
        _settings = settings;
        Self = self;
        ownership.SiloLeft += silo => _links.TryRemove(silo, out _);
    }

    public SiloAddress Self { get; }

    public PeerLink To(SiloAddress silo) => _links.GetOrAdd(silo, static (silo, links) => links.NewLink(silo), this);

    /// <summary>The last failed call to a silo, if it came after a reading of the <see cref="SiloClock"/>.</summary>
    public SiloFailure? FailureSince(long time, SiloAddress silo)
    {
        var failure = _links.GetValueOrDefault(silo)?.LastFailure;
        return failure?.At >= time ? failure : null;
    }

    private PeerLink NewLink(SiloAddress silo)
    {
        var ends = new LinkEnds(Self, silo, _connect(silo));
        return new PeerLink(ends, _settings, NextBatchId, exception => _ownership.ReportFailure(silo, exception));
    }

    private long NextBatchId() => Interlocked.Increment(ref _lastBatchId);
}
