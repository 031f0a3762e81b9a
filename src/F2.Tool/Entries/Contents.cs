using System.Buffers;
using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Tool.Entries;

/// <summary>
/// The states in a store, without the provider's own records, and without the copies of partitions that belong to
/// other stores. The mark of a cleared state is an entry too, whose <see cref="Entry.Exists"/> is false.
/// </summary>
internal sealed class Contents(StoreReader store, StoreOwner? owner, LocalState? cluster) : IEntrySource
{
    public StoreInfo Info => store.Info;

    /// <summary>Null for a store without grains.</summary>
    public StoreOwner? Owner => owner;

    public string OwnerText => Info.Owner;

    /// <summary>The store's record of its cluster, or null if it has none.</summary>
    public LocalState? Cluster => cluster;

    public static async Task<Contents> OpenAsync(string directory)
    {
        var store = await StoreReader.OpenAsync(directory);
        try
        {
            var owner = StoreOwner.Parse(store.Info.Owner);
            var clusterRecord = owner is null ? null : await store.ReadAsync(StateKeeper.Key);
            var cluster = clusterRecord is null ? null : StateKeeper.Parse(clusterRecord.Value.Span);
            return new Contents(store, owner, cluster);
        }
        catch
        {
            await store.DisposeAsync();
            throw;
        }
    }

    public static async Task<LocalState?> ReadClusterAsync(F2Store store)
    {
        var record = new ArrayBufferWriter<byte>();
        var version = await store.ReadAsync(StateKeeper.Key, record);
        return version.Exists ? StateKeeper.Parse(record.WrittenSpan) : null;
    }

    /// <summary>
    /// During a handoff, there is a time when neither store counts the moving partitions as its own. An export or an
    /// import would then skip their state in both stores.
    /// </summary>
    public void ThrowIfInHandoff()
    {
        if (cluster?.Held(HoldingKind.Staged).Any() == true)
        {
            throw new ToolException(
                ExitCode.Failed,
                "The store stopped in the middle of a handoff, so some state could be missed. "
                    + "Run its cluster until it is balanced, and stop it again."
            );
        }
    }

    /// <summary>Whether this store is the place for a state.</summary>
    public bool Holds(EntryName name) => name.Type is null || HoldsPartition(GrainKey.PartitionOf(name.GrainId));

    public async Task<Entry?> ReadAsync(EntryName name)
    {
        if (!Holds(name))
        {
            return null;
        }

        var record = await store.ReadAsync(name.ToStoredKey());
        return record is null ? null : EntryOf(record);
    }

    public IAsyncEnumerable<Entry> ScanAsync(Action<double>? progress, CancellationToken cancellationToken) =>
        store.ScanAsync(progress, cancellationToken).Where(IsOwnState).Select(EntryOf);

    public ValueTask DisposeAsync() => store.DisposeAsync();

    private bool IsOwnState(F2Record record)
    {
        // A store that no provider wrote has plain keys, and no partitions.
        if (owner is null)
        {
            return true;
        }

        var key = record.Key.Span;
        return GrainKey.IsOfGrain(key) && HoldsPartition(GrainKey.PartitionOf(key));
    }

    private bool HoldsPartition(int partition)
    {
        // A store that has joined no cluster has every partition.
        if (cluster?.Map is null)
        {
            return true;
        }

        return cluster.Holdings[partition].Kind is HoldingKind.Owned or HoldingKind.Contested;
    }

    private Entry EntryOf(F2Record record)
    {
        var hasGrains = owner is not null;
        var (kind, payload) = hasGrains ? StoredValue.Parse(record.Value) : (ValueKind.Serialized, record.Value);
        return new Entry(EntryName.Of(record.Key.Span, hasGrains), record.Version.Value, kind, payload);
    }
}
