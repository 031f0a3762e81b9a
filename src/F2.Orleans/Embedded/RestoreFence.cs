using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Logging;
using F2.Storage.Hosting;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Embedded;

/// <summary>
/// Keeps a restored store from acting on what it owned when its backup was taken. The store serves, takes and hands
/// over nothing until it knows what has moved since. The fence is a file in its directory, so it outlasts a restart.
/// </summary>
/// <remarks>
/// The fence waits for two things. First, every other member must have recorded the store's new incarnation. From then
/// on none listens to late messages of the directory that it replaces, and what they had heard from that directory is
/// in this store's map. Second, that map must have every member: see <see cref="Witnesses"/>.
/// </remarks>
internal sealed class RestoreFence(
    OwnStore self,
    StateKeeper keeper,
    PeerTable peers,
    Gossip gossip,
    StoreHost host,
    NodeSettings settings,
    ILogger logger
)
{
    // Release 0.1.0 renames the file to one of these.
    private static readonly string[] OtherMarks = ["restored-alone", "restored-with-peers"];

    private string? _mark;
    private bool _hasNewIncarnation;

    public async Task LoadAsync()
    {
        _mark = await host.FindRestoredMarkAsync(OtherMarks).ConfigureAwait(false);
        if (_mark is not null)
        {
            self.BeginRestoring();
            logger.WaitingAfterRestore(settings.Name);
        }
    }

    /// <summary>One caller at a time.</summary>
    public async Task TryLiftAsync()
    {
        if (_mark is null)
        {
            return;
        }

        // A silo that does not answer may run on a forgotten store, or on the directory that this one would replace.
        var answers = await gossip.PollAllAsync().ConfigureAwait(false);
        if (answers is null || self.Map is null || !self.IsServing)
        {
            return;
        }

        await keeper.UpdateAsync(WithNewIncarnation).ConfigureAwait(false);
        _hasNewIncarnation = true;

        var state = self.State;
        var members = peers.OtherMembers(state.Map!);
        if (members is null || !members.TrueForAll(member => HasRecorded(member, state.Incarnation)))
        {
            return;
        }

        if (!Witnesses.IsAnyAmong(members))
        {
            if (!MayServeWithoutWitness(state, members))
            {
                return;
            }

            await StartBranchAsync(members).ConfigureAwait(false);
        }

        await host.RemoveRestoredMarkAsync(_mark).ConfigureAwait(false);
        _mark = null;
        self.EndRestoring();
        var served = self.State.Held(HoldingKind.Owned).Count();
        logger.ServingAfterRestore(settings.Name, served, self.State.Lacking(self.Id).Count());
    }

    /// <summary>A silo of protocol 0 knows no incarnations, so it is not waited for.</summary>
    private bool HasRecorded(NodeStatus member, long incarnation) =>
        member.Protocol == 0 || member.Map!.IncarnationOf(self.Id) == incarnation;

    /// <summary>Only the operator can know that no store is missing, and says so by a call or by the option.</summary>
    private bool MayServeWithoutWitness(LocalState state, List<NodeStatus> members)
    {
        var map = state.Map!;
        var isConfirmed = map.Stores[self.Id].ConfirmedIncarnation == state.Incarnation;
        return isConfirmed || Witnesses.CountStores(map, [self.Status(), .. members]) >= settings.InitialSiloCount;
    }

    /// <summary>
    /// Draws an incarnation at each start behind the fence, and again if an earlier restore had a higher one.
    /// </summary>
    private LocalState WithNewIncarnation(LocalState state)
    {
        const int RandomBits = 16;
        var entry = state.Map!.Stores[self.Id];
        if (_hasNewIncarnation && entry.Incarnation == state.Incarnation)
        {
            return state;
        }

        // The time and the random part keep two restores of one backup apart, and mostly in order.
        var now = DateTimeOffset.UtcNow.ToUnixTimeMilliseconds() << RandomBits;
        var incarnation = Math.Max(now, entry.Incarnation) + 1 + Random.Shared.Next(1 << RandomBits);
        var map = state.Map.With(self.Id, entry with { Incarnation = incarnation });
        var renewed = state with { Incarnation = incarnation, Map = map };

        // A backup has no writes that exist nowhere else, so none of its released copies is worth a claim.
        return renewed.With((_, holding) => holding with { Branch = null });
    }

    private Task StartBranchAsync(List<NodeStatus> members)
    {
        // Such a silo would drop the branch from the entries that it makes, and they would pass for another history.
        if (members.Exists(member => member.Protocol == 0))
        {
            return Task.CompletedTask;
        }

        return keeper.UpdateAsync(state =>
        {
            var branch = Math.Max(state.Map!.Branch + 1, state.Incarnation);
            return state with { Map = state.Map with { Branch = branch } };
        });
    }
}
