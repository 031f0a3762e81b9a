using System.Buffers;
using System.Diagnostics.CodeAnalysis;
using System.Text.Json;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Cluster.State;

/// <summary>
/// Keeps a store's <see cref="LocalState"/> in one of its own records. A state is durable, along with every write before it,
/// before anyone can see or act on it, in every durability mode.
/// </summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore holds no handle, and disposing it would strand its waiters."
)]
internal sealed class StateKeeper(F2Store store, Action onChange)
{
    /// <summary>No partition has this number.</summary>
    public static readonly byte[] Key = [0xFF, 0xFF, .. "cluster"u8];

    private readonly SemaphoreSlim _updating = new(1);
    private volatile LocalState _state = LocalState.Empty;

    public LocalState State => _state;

    /// <summary>Whether an update has failed in a way that may still leave it on the disk. The next update ends that.</summary>
    public bool IsInDoubt { get; private set; }

    public static LocalState Parse(ReadOnlySpan<byte> record) => JsonSerializer.Deserialize<LocalState>(record)!;

    /// <param name="location">Names the store, should it have grain state but no record of a cluster, and so be a dataset of its own.</param>
    public async Task LoadAsync(string location)
    {
        var json = new ArrayBufferWriter<byte>();
        if ((await store.ReadAsync(Key, json).ConfigureAwait(false)).Exists)
        {
            var stored = Parse(json.WrittenSpan);
            _state = stored.With((_, holding) => holding.Kind == HoldingKind.Receiving ? Holding.Garbage : holding);
        }
        else if (await store.ScanAsync().AnyAsync().ConfigureAwait(false))
        {
            await UpdateAsync(state => state with { Map = ClusterMap.Found([(store.Host.Id, location)]) })
                .ConfigureAwait(false);
        }
    }

    /// <summary>Changes the state, one change at a time. Nothing is written if nothing changes.</summary>
    public async Task UpdateAsync(Func<LocalState, LocalState> change)
    {
        await _updating.WaitAsync().ConfigureAwait(false);
        try
        {
            var next = change(_state).Settle(store.Host.Id);
            if (!next.SaysTheSameAs(_state) || IsInDoubt)
            {
                await SaveAsync(next).ConfigureAwait(false);
                _state = next;
                onChange();
            }
        }
        finally
        {
            _updating.Release();
        }
    }

    private async Task SaveAsync(LocalState state)
    {
        // Without a journal, a checkpoint that is under way could otherwise take this record and miss earlier ones.
        await store.Host.MakeDurableAsync().ConfigureAwait(false);
        var wasInDoubt = IsInDoubt;
        IsInDoubt = true;
        try
        {
            var record = new Change(Key, JsonSerializer.SerializeToUtf8Bytes(state), Expected: null)
            {
                MayUseReserve = true,
            };
            var made = await store.Host.MakeAsync(record, default).ConfigureAwait(false);
            await store.Host.WhenCommitted(made).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error != F2StorageError.StoreFailed)
        {
            IsInDoubt = wasInDoubt;
            throw;
        }

        await store.Host.MakeDurableAsync().ConfigureAwait(false);
        IsInDoubt = false;
    }
}
