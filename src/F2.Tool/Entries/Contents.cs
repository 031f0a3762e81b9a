using System.Buffers;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using F2.Orleans.Storage;
using F2.Storage;
using F2.Storage.Inspection;
using F2.Storage.LocalFiles;

namespace F2.Tool.Entries;

/// <summary>A store's records as its silo would serve them: without the provider's own, and without the copies of partitions that belong elsewhere.</summary>
internal sealed class Contents(ReadOnlyStore store, StoreOwner? owner, LocalState? cluster) : IAsyncDisposable
{
    public ReadOnlyStore Store => store;

    /// <summary>Null for a store without grains.</summary>
    public StoreOwner? Owner => owner;

    public LocalState? Cluster => cluster;

    public static async Task<Contents> OpenAsync(string directory)
    {
        var store = await ReadOnlyStore.OpenAsync(new ReadOnlyFileSystem(directory));
        try
        {
            var owner = StoreOwner.Parse(store.Manifest.Owner);
            return new Contents(
                store,
                owner,
                owner is not null && await store.ReadAsync(StateKeeper.Key) is { } record
                    ? StateKeeper.Parse(record.Value.Span)
                    : null
            );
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
        return (await store.ReadAsync(StateKeeper.Key, record)).Exists ? StateKeeper.Parse(record.WrittenSpan) : null;
    }

    /// <summary>Neither a handoff's source nor its target may count the partitions as its own then, so their state would be passed over.</summary>
    public void ThrowIfInHandoff()
    {
        if (cluster?.Held(HoldingKind.Staged).Any() == true)
        {
            throw new ToolException(
                ExitCode.Failed,
                "The store stopped in the middle of a handoff, so some state could be missed. Run its cluster until it is balanced, and stop it again."
            );
        }
    }

    /// <summary>Whether this store is the place for a state.</summary>
    public bool Holds(EntryName name) => name.Type is null || Holds(GrainKey.PartitionOf(name.GrainId));

    public async Task<Entry?> ReadAsync(EntryName name) =>
        Holds(name) && await store.ReadAsync(name.ToStoredKey()) is { } record ? EntryOf(record) : null;

    public IAsyncEnumerable<Entry> ScanAsync(Action<double>? progress, CancellationToken cancellationToken) =>
        store
            .ScanAsync(progress, cancellationToken)
            .Where(record =>
                owner is null || (GrainKey.IsOfGrain(record.Key.Span) && Holds(Operation.PartitionOf(record.Key.Span)))
            )
            .Select(EntryOf);

    public ValueTask DisposeAsync() => store.DisposeAsync();

    private bool Holds(int partition) =>
        cluster?.Map is null || cluster.Holdings[partition].Kind is HoldingKind.Owned or HoldingKind.Contested;

    private Entry EntryOf(F2Record record)
    {
        var (kind, payload) = owner is null ? (ValueKind.Serialized, record.Value) : StoredValue.Parse(record.Value);
        return new Entry(EntryName.Of(record.Key.Span, owner is not null), record.Version.Value, kind, payload);
    }
}
