using System.Diagnostics.CodeAnalysis;
using F2.Orleans.PostgreSql.Logging;
using F2.Storage;
using F2.Storage.Hosting;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Cache;

/// <summary>
/// Keeps an engine open as the cache. One that fails in any way is never used again, since it may have missed a write:
/// its files are deleted and an empty one takes its place. Its files outlive a run only if that run stopped cleanly.
/// </summary>
/// <param name="options">The engine's options. Nothing else may be in its directory.</param>
/// <param name="tags">Says which records are still wanted.</param>
/// <param name="logger">Is told of failures.</param>
[SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class CacheEngine(F2StoreOptions options, CacheTags tags, ILogger logger)
{
    // A disk that stays full or broken is tried less and less often.
    private static readonly TimeSpan FirstRetryDelay = TimeSpan.FromMilliseconds(200);
    private static readonly TimeSpan MaxRetryDelay = TimeSpan.FromMinutes(1);

    // A disk that hangs must not keep the silo from stopping.
    private static readonly TimeSpan ClosingPatience = TimeSpan.FromMinutes(1);

    private readonly NoteFile<CleanStop> _cleanStop = new($"{options.DataDirectory}.note");
    private readonly CancellationTokenSource _closing = new();
    private readonly Lock _gate = new();
    private volatile F2Store? _store;
    private volatile Exception? _failure;
    private Task _replacing = Task.CompletedTask;
    private TimeSpan _retryDelay = FirstRetryDelay;

    /// <summary>Null while there is no engine that works.</summary>
    public F2Store? Store => _store;

    /// <summary>Why there is no engine, in whole sentences, or null if there is one.</summary>
    public string? Fault =>
        _failure is { } failure
            ? $"The cache in '{options.DataDirectory}' has failed, so reads go to PostgreSQL. {failure.Message}"
            : null;

    /// <exception cref="IOException">What the last run left can neither be used nor be made harmless.</exception>
    public async Task OpenAsync()
    {
        var stop = await TakeCleanStopAsync().ConfigureAwait(false);
        try
        {
            _store = await OpenStoreAsync(stop).ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            NoteFailure(exception);
            _replacing = ReplaceAsync(failed: null);
        }
    }

    /// <summary>Takes an engine out of use before it returns.</summary>
    public void Fail(F2Store store, Exception exception)
    {
        lock (_gate)
        {
            if (_store == store)
            {
                _store = null;
                NoteFailure(exception);
                _replacing = Task.Run(() => ReplaceAsync(store));
            }
        }
    }

    /// <summary>No call may use a kept partition any more.</summary>
    public async Task CloseAsync()
    {
        await _closing.CancelAsync().ConfigureAwait(false);
        F2Store? store;
        lock (_gate)
        {
            store = _store;
            _store = null;
        }

        try
        {
            await _replacing.WaitAsync(ClosingPatience).ConfigureAwait(false);
            if (store is not null)
            {
                await store.DisposeAsync().AsTask().WaitAsync(ClosingPatience).ConfigureAwait(false);
                await _cleanStop.WriteAsync(new CleanStop(store.Host.Id, tags.Kept)).ConfigureAwait(false);
            }
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException or TimeoutException)
        {
            logger.NoteFailed(options.Name!, _cleanStop.Path, "The next start has an empty cache.", exception);
        }
    }

    /// <summary>The note is gone before this run writes, so it never vouches for what a crash leaves.</summary>
    private async Task<CleanStop?> TakeCleanStopAsync()
    {
        CleanStop? stop = null;
        try
        {
            stop = await _cleanStop.ReadAsync().ConfigureAwait(false);
        }
        catch (IOException exception)
        {
            logger.NoteFailed(options.Name!, _cleanStop.Path, "The cache starts empty.", exception);
        }

        _cleanStop.Delete();
        return stop;
    }

    private async Task<F2Store> OpenStoreAsync(CleanStop? stop)
    {
        if (stop is not { Kept.Length: > 0 })
        {
            return await OpenEmptyStoreAsync().ConfigureAwait(false);
        }

        // The tags come first, because compaction may start at once.
        Array.ForEach(stop.Kept, tags.Keep);
        var store = await F2Store.OpenAsync(options).ConfigureAwait(false);
        if (store.Host.Id == stop.Engine)
        {
            return store;
        }

        await store.DisposeAsync().ConfigureAwait(false);
        return await OpenEmptyStoreAsync().ConfigureAwait(false);
    }

    private async Task<F2Store> OpenEmptyStoreAsync()
    {
        await Task.Run(DeleteOwnStore).ConfigureAwait(false);
        return await F2Store.OpenAsync(options).ConfigureAwait(false);
    }

    /// <summary>Another provider may have been given this folder, and its store is no cache.</summary>
    private void DeleteOwnStore()
    {
        var owner = StoreDirectory.PeekOwner(options.DataDirectory);
        if (owner is not null && owner != options.Owner)
        {
            throw new F2StorageException(
                F2StorageError.WrongOwner,
                "That folder holds another store, which is left as it is. Move it, or set DataDirectory to another."
            );
        }

        StoreDirectory.DeleteStore(options.DataDirectory);
    }

    private async Task ReplaceAsync(F2Store? failed)
    {
        if (failed is not null)
        {
            // It has failed already, and nothing in it is needed.
            await failed.DisposeAsync().AsTask().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        while (await WaitToRetryAsync().ConfigureAwait(false))
        {
            try
            {
                var store = await OpenEmptyStoreAsync().ConfigureAwait(false);
                if (!TryUse(store))
                {
                    await store.DisposeAsync().ConfigureAwait(false);
                }

                return;
            }
            catch (Exception exception)
            {
                NoteFailure(exception);
            }
        }
    }

    /// <summary>Returns false once the cache is closing.</summary>
    private async Task<bool> WaitToRetryAsync()
    {
        await Task.Delay(_retryDelay, _closing.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _retryDelay = _retryDelay < MaxRetryDelay / 2 ? 2 * _retryDelay : MaxRetryDelay;
        return !_closing.IsCancellationRequested;
    }

    private bool TryUse(F2Store store)
    {
        lock (_gate)
        {
            if (_closing.IsCancellationRequested)
            {
                return false;
            }

            _failure = null;
            _store = store;
            return true;
        }
    }

    private void NoteFailure(Exception exception)
    {
        _failure = exception;
        logger.CacheFailed(options.Name!, options.DataDirectory, exception);
    }

    /// <param name="Engine">The identity of the engine that was closed.</param>
    /// <param name="Kept">The partitions whose records in it were current.</param>
    private sealed record CleanStop(Guid Engine, KeptPartition[] Kept);
}
