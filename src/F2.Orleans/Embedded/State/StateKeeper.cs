using System.Buffers;
using System.Diagnostics.CodeAnalysis;
using System.Text.Json;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.State;

/// <summary>
/// Keeps a store's <see cref="LocalState"/> in one of its own records. A state is durable, along with every write
/// before it, before anyone can see it or act on it. That holds in every durability mode.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "Disposing the semaphore would only strand its waiters.")]
internal sealed class StateKeeper(F2Store store, Action onChange)
{
    /// <summary>The record's key. It starts with a number that no partition has.</summary>
    public static readonly byte[] Key = [0xFF, 0xFF, .. "cluster"u8];

    private readonly StoreHost _host = store.Host;
    private readonly SemaphoreSlim _updating = new(1);
    private volatile LocalState _state = LocalState.Empty;

    public LocalState State => _state;

    /// <summary>
    /// Whether an update has failed in a way that may still leave it on the disk. The next update ends that.
    /// </summary>
    public bool IsInDoubt { get; private set; }

    public static LocalState Parse(ReadOnlySpan<byte> record) => JsonSerializer.Deserialize<LocalState>(record)!;

    /// <param name="location">Names the store in its map, should it have none yet.</param>
    public async Task LoadAsync(string location)
    {
        var json = new ArrayBufferWriter<byte>();
        var version = await store.ReadAsync(Key, json).ConfigureAwait(false);
        if (version.Exists)
        {
            // A copy that was coming when the store stopped may lack any of its steps.
            var stored = Parse(json.WrittenSpan);
            _state = stored.With((_, holding) => holding.Kind == HoldingKind.Receiving ? Holding.Garbage : holding);
            return;
        }

        // A store with grain state and no record of a cluster, as an import makes it, is a dataset of its own.
        if (await store.ScanAsync().AnyAsync().ConfigureAwait(false))
        {
            await UpdateAsync(state => state with { Map = ClusterMap.Found([(_host.Id, location)]) })
                .ConfigureAwait(false);
        }
    }

    /// <summary>Changes the state, one change at a time. Nothing is written if nothing changes.</summary>
    public async Task UpdateAsync(Func<LocalState, LocalState> change)
    {
        await _updating.WaitAsync().ConfigureAwait(false);
        try
        {
            var next = change(_state).Settle(_host.Id);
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
        await _host.MakeDurableAsync().ConfigureAwait(false);
        var wasInDoubt = IsInDoubt;
        IsInDoubt = true;
        try
        {
            var json = JsonSerializer.SerializeToUtf8Bytes(state);
            var record = new Change(Key, json, Expected: null) { MayUseReserve = true };
            var made = await _host.MakeAsync(record, CancellationToken.None).ConfigureAwait(false);
            await _host.WhenCommitted(made).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error != F2StorageError.StoreFailed)
        {
            // Every other error says that the write changed nothing.
            IsInDoubt = wasInDoubt;
            throw;
        }

        await _host.MakeDurableAsync().ConfigureAwait(false);
        IsInDoubt = false;
    }
}
