using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Ownership;

namespace F2.Orleans.Embedded;

/// <summary>The option is removed from one silo at a time, so each silo's own setting is not enough to go by.</summary>
internal sealed class EmbeddedMoveInStatus(OwnStore self, PeerTable peers, NodeSettings settings) : IMoveInStatus
{
    public bool MayAskOldProvider => IsSetOnRunningSilo || self.Map?.Stores.Any(HadItAndIsAway) == true;

    public bool MayHaveClearMarks =>
        IsSetOnRunningSilo || self.Map?.Stores.Values.Any(store => store.HasMovedIn) == true;

    private bool IsSetOnRunningSilo => settings.MovesIn || peers.All.Any(peer => peer.MovesIn);

    private bool HadItAndIsAway(KeyValuePair<Guid, StoreEntry> store) =>
        store.Value is { HasMovedIn: true, State: < F2StoreState.Drained } && peers.SiloOf(store.Key) is null;
}
