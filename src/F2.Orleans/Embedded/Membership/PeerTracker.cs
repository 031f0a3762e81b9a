using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;

namespace F2.Orleans.Embedded.Membership;

/// <summary>
/// Records what came of each contact with another silo: a status, no store, or a failure. After each, it has this
/// store's admission decided anew.
/// </summary>
internal sealed class PeerTracker(
    OwnStore self,
    PeerTable peers,
    SiloFailures failures,
    Admission admission,
    ClusterNews news
)
{
    private List<SiloAddress> _lastSilos = [];

    /// <inheritdoc cref="IOwnership.SiloLeft"/>
    public event Action<SiloAddress>? SiloLeft;

    /// <summary>The silos to poll. Those that are no longer among them have left. One caller at a time.</summary>
    /// <param name="listed">The silos that Orleans' membership has.</param>
    public List<SiloAddress> UpdateSilos(IEnumerable<SiloAddress> listed)
    {
        // A silo can be heard from before this one's membership has it, so it counts until a poll of it fails.
        var silos = listed.Union(peers.All.Select(peer => peer.Silo)).ToList();
        failures.KeepOnly(silos);
        foreach (var gone in _lastSilos.Except(silos))
        {
            SiloLeft?.Invoke(gone);
        }

        _lastSilos = silos;
        return silos;
    }

    /// <summary>A status that came in a call from that silo. It does not show that calls to the silo work.</summary>
    public void NoteStatus(NodeStatus peer)
    {
        var isNews = peers.Note(peer);
        admission.Reconsider();
        if (isNews)
        {
            news.Announce();
        }
    }

    /// <summary>A silo's answer to a poll, which is null if it has no store that serves.</summary>
    public void NoteAnswer(SiloAddress silo, NodeStatus? peer)
    {
        if (peer is null)
        {
            peers.Forget(silo);
            admission.Reconsider();
        }
        else
        {
            NoteStatus(peer);
        }

        failures.Clear(silo);
    }

    /// <summary>
    /// No more calls are sent to the silo until it is heard again. Its error is kept for those that fail.
    /// </summary>
    public void NoteFailure(SiloAddress silo, Exception exception)
    {
        var last = peers.Forget(silo);
        if (!self.IsClosed)
        {
            failures.Note(silo, last?.StoreId, exception);
        }

        admission.Reconsider();
    }
}
