using F2.Orleans.Embedded.State;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>A partition that a store brings.</summary>
/// <param name="Number">The partition.</param>
/// <param name="Epoch">The epoch at which the store owns it.</param>
/// <param name="IsEmpty">Whether the store's records of it are left from an earlier time, and do not count.</param>
internal readonly record struct BroughtPartition(int Number, long Epoch, bool IsEmpty = false);

/// <summary>
/// Decides which partitions an embedded store brings: those of which it has every acknowledged write. Of other stores
/// it believes the maps of those that have moved in, because those can no longer change.
/// </summary>
internal sealed class UploadPlan
{
    private readonly Guid _store;
    private readonly LocalState _state;
    private readonly ClusterMap _map;
    private readonly Arrivals _arrivals;
    private readonly Dictionary<Guid, ClusterMap> _finalMaps;

    private UploadPlan(Guid store, LocalState state, ClusterMap map, Arrivals arrivals)
    {
        _store = store;
        _state = state;
        _map = map;
        _arrivals = arrivals;
        _finalMaps = arrivals
            .Uploads.Values.Where(upload => upload.IsFinished && upload.Map?.DatasetId == map.DatasetId)
            .ToDictionary(upload => upload.Store, upload => upload.Map!);
    }

    /// <exception cref="UploadRefusedException">It is not known, or the store is out of date.</exception>
    public static List<BroughtPartition> For(Guid store, LocalState state, Arrivals arrivals)
    {
        var all = Enumerable.Range(0, GrainKey.PartitionCount);
        if (state.Map is not { } map)
        {
            // A store that has joined no cluster has every partition.
            return [.. all.Select(partition => new BroughtPartition(partition, Epoch: 0))];
        }

        var plan = new UploadPlan(store, state, map, arrivals);
        plan.ThrowIfUnsettled();
        List<BroughtPartition> brought = [.. all.Select(plan.Decide).OfType<BroughtPartition>()];
        plan.ThrowIfSuperseded(brought);
        return brought;
    }

    /// <summary>Only the embedded mode can settle these, and it may need every store for that.</summary>
    private void ThrowIfUnsettled()
    {
        if (_map.OpenClaims().Any() || _state.Held(HoldingKind.Contested).Any())
        {
            throw Refusals.Contested();
        }

        if (_state.Lacking(_store).Any())
        {
            throw Refusals.Lacking();
        }
    }

    private BroughtPartition? Decide(int partition)
    {
        var holding = _state.Holdings[partition];
        var entry = _map.Partitions[partition];
        if (holding.Kind == HoldingKind.Owned)
        {
            return new BroughtPartition(partition, holding.Epoch);
        }

        if (entry.Owner == _store)
        {
            // The store has inherited it, and was still deleting an earlier copy.
            return new BroughtPartition(partition, entry.Epoch, IsEmpty: true);
        }

        if (holding.Kind == HoldingKind.Staged && WasReleased(partition, holding, source: entry.Owner))
        {
            return new BroughtPartition(partition, holding.Epoch + 1);
        }

        return null;
    }

    /// <summary>The source of a handoff may have released the partition, or may have gone on writing to it.</summary>
    private bool WasReleased(int partition, Holding staged, Guid source)
    {
        if (_finalMaps.TryGetValue(source, out var sourceMap))
        {
            return IsReleaseOfCopy(sourceMap.Partitions[partition]);
        }

        if (!_arrivals.Awaited.Contains(partition))
        {
            return false;
        }

        if (_arrivals.Uploads.GetValueOrDefault(source)?.IsGivenUp == true)
        {
            // A release is never undone, so here the map of an unfinished upload will do too.
            var maps = _arrivals.Uploads.Values.Select(upload => upload.Map).OfType<ClusterMap>();
            return maps.Any(map => IsReleaseOfCopy(map.Partitions[partition]));
        }

        throw Refusals.InHandoff(_map, source);

        bool IsReleaseOfCopy(PartitionEntry entry) => entry.Owner == _store && staged.IsStagedFor(entry);
    }

    private void ThrowIfSuperseded(List<BroughtPartition> brought)
    {
        var known = _finalMaps.Values.Aggregate(_map, (merged, other) => merged.Merge(other));
        var isDisowned = known.IsLost(_store) || known.IncarnationOf(_store) > _state.Incarnation;
        var bringsOldCopy = brought.Exists(partition => known.Partitions[partition.Number].Epoch > partition.Epoch);
        var lacksPartition = _arrivals.Awaited.Except(brought.Select(partition => partition.Number)).Any(WasHandedHere);
        if (isDisowned || bringsOldCopy || lacksPartition)
        {
            throw Refusals.Superseded();
        }

        bool WasHandedHere(int partition) =>
            known.Partitions[partition] is { Attempt: not 0 } entry && entry.Owner == _store;
    }
}
