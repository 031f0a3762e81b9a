using System.Buffers;
using F2.Orleans.Embedded.State;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Tool.Entries;

/// <summary>
/// The states in a store, without the provider's own records, and without the copies of partitions that belong to
/// other stores. A cleared or expired state is an entry too, whose <see cref="Entry.Exists"/> is false.
/// </summary>
internal sealed class Contents(StoreReader store, StoreOwner? owner, LocalState? cluster) : IEntrySource, IRecordReader
{
    public StoreInfo Info => store.Info;

    /// <summary>Null for a store without grains.</summary>
    public StoreOwner? Owner => owner;

    public string OwnerText => Info.Owner;

    public bool HasMovedIn => cluster?.Map?.Stores.Values.Any(member => member.HasMovedIn) == true;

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
        return record is not null && IsOwnState(record) ? EntryOf(record) : null;
    }

    public Task<IRecordReader> OpenOwnRecordsAsync(CancellationToken cancellationToken) =>
        Task.FromResult<IRecordReader>(this);

    async ValueTask<Outcome> IRecordReader.ReadAsync(byte[] key, CancellationToken cancellationToken)
    {
        var record = HoldsPartition(GrainKey.PartitionOf(key)) ? await store.ReadAsync(key) : null;
        return new Outcome(OutcomeKind.Done, record?.Version.Value ?? 0, record?.Value ?? default);
    }

    Custody IRecordReader.CustodyOf(int partition) => default;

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
        return GrainKey.IsOfGrain(key) && !OwnKeys.Contains(key) && HoldsPartition(GrainKey.PartitionOf(key));
    }

    public bool HoldsPartition(int partition)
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
        if (owner is not null)
        {
            return Entry.OfState(record.Key.Span, record.Value, record.Version.Value);
        }

        var name = EntryName.Of(record.Key.Span, isOfGrain: false);
        return new Entry(name, record.Version.Value, ValueKind.Serialized, record.Value);
    }
}
