using System.Buffers;
using System.Runtime.CompilerServices;
using F2.Storage.Hosting;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Log;
using F2.Storage.Monitoring;
using F2.Storage.ReadWrite;
using F2.Storage.Scanning;
using F2.Storage.Startup;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage;

/// <summary>
/// An embedded, durable key-value store that holds far more than its memory. All members are thread-safe,
/// and operations on a key are linearizable.
/// </summary>
/// <remarks>
/// Keep the memory of a key or value unchanged until the call completes. A cancellation token is honoured only until
/// a write is made, so a cancelled write has changed nothing.
/// </remarks>
public sealed class F2Store : IAsyncDisposable
{
    private readonly Lazy<Task> _disposal;

    private F2Store(Engine engine, DirectoryWatch? watch)
    {
        Engine = engine;
        Host = new StoreHost(engine);
        _disposal = new Lazy<Task>(() => CloseAsync(engine, watch));
    }

    /// <summary>The length of the longest key: 64 KiB.</summary>
    public static int MaxKeyBytes => Record.MaxKeyBytes;

    /// <summary>The length of the longest value: 64 MiB, under any memory budget.</summary>
    public static int MaxValueBytes => Record.MaxValueBytes;

    /// <summary>
    /// The store's parts. They are for this library and its tests: other hosts use <see cref="Host"/>.
    /// </summary>
    internal Engine Engine { get; }

    internal StoreHost Host { get; }

    /// <summary>Opens the store in a directory, creating or recovering it as needed.</summary>
    /// <exception cref="ArgumentException">An option is invalid.</exception>
    /// <exception cref="F2StorageException">
    /// The directory is in use, has another owner, is damaged or cannot be written.
    /// </exception>
    public static async Task<F2Store> OpenAsync(F2StoreOptions options, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(options);
        options.Validate();
        Dependencies.Load();
        var files = await DedicatedThreads
            .RunOnceAsync(() => new LocalFileSystem(options.DataDirectory, options.IoBackend), cancellationToken)
            .ConfigureAwait(false);
        var sizing = Sizing.For(options.MemoryBudgetBytes, options.ReadCacheBytes);
        return await OpenAsync(files, options, sizing, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>
    /// Makes a store of a backup, in a directory that is new or empty. It issues no version that the original issued
    /// after the backup. An interrupted restore does not open, and can be run again.
    /// </summary>
    /// <exception cref="F2StorageException">
    /// There is no whole backup, it is damaged, or the directory is not empty.
    /// </exception>
    public static async Task RestoreAsync(
        string backupDirectory,
        string dataDirectory,
        CancellationToken cancellationToken = default
    )
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(backupDirectory);
        ArgumentException.ThrowIfNullOrWhiteSpace(dataDirectory);
        await OfflineBackup
            .RestoreAsync(backupDirectory, dataDirectory, progress: null, cancellationToken)
            .ConfigureAwait(false);
    }

    /// <summary>Appends a key's value to <paramref name="value"/>.</summary>
    /// <returns>The value's version, or <see cref="F2Version.None"/> if the key is absent.</returns>
    public ValueTask<F2Version> ReadAsync(
        ReadOnlyMemory<byte> key,
        IBufferWriter<byte> value,
        CancellationToken cancellationToken = default
    )
    {
        ArgumentNullException.ThrowIfNull(value);
        CheckCall(key, default, cancellationToken);
        var hash = Engine.Tiers.Hasher.Of(key.Span);
        var lookup = Engine.Reader.FindAsync(key, hash, value, Purpose.Read, cancellationToken);
        if (lookup.IsCompletedSuccessfully)
        {
            return Engine.Visibility.VersionOf(lookup.Result.State);
        }

        return FinishReadAsync(lookup);

        async ValueTask<F2Version> FinishReadAsync(ValueTask<Observation> lookup)
        {
            var found = await lookup.ConfigureAwait(false);

            // Filling the read cache adds entries to the hot index, which can make a compaction due.
            Engine.Maintenance.StartIfDue();
            return await Engine.Visibility.VersionOf(found.State).ConfigureAwait(false);
        }
    }

    /// <summary>Sets a key's value, whatever it was.</summary>
    /// <returns>The new version.</returns>
    public ValueTask<F2Version> UpsertAsync(
        ReadOnlyMemory<byte> key,
        ReadOnlyMemory<byte> value,
        CancellationToken cancellationToken = default
    ) => Engine.Visibility.VersionOf(Write(RecordKind.Value, key, value, expected: null, cancellationToken));

    /// <summary>Removes a key, if it is there.</summary>
    public ValueTask DeleteAsync(ReadOnlyMemory<byte> key, CancellationToken cancellationToken = default) =>
        Engine.Visibility.WhenDurable(Write(RecordKind.Tombstone, key, default, expected: null, cancellationToken));

    /// <summary>
    /// Sets a key's value if its version is <paramref name="expected"/>. <see cref="F2Version.None"/> expects it to be
    /// absent.
    /// </summary>
    public ValueTask<F2WriteResult> TryUpsertAsync(
        ReadOnlyMemory<byte> key,
        ReadOnlyMemory<byte> value,
        F2Version expected,
        CancellationToken cancellationToken = default
    ) => Engine.Visibility.ResultOf(Write(RecordKind.Value, key, value, expected, cancellationToken));

    /// <summary>
    /// Removes a key if its version is <paramref name="expected"/>. <see cref="F2Version.None"/> expects it to be
    /// absent.
    /// </summary>
    public ValueTask<F2WriteResult> TryDeleteAsync(
        ReadOnlyMemory<byte> key,
        F2Version expected,
        CancellationToken cancellationToken = default
    ) => Engine.Visibility.ResultOf(Write(RecordKind.Tombstone, key, default, expected, cancellationToken));

    /// <summary>
    /// Atomically replaces a key's value by what <paramref name="update"/> makes of it. If that throws, nothing
    /// changes.
    /// </summary>
    /// <returns>The new version.</returns>
    public ValueTask<F2Version> ReadModifyWriteAsync<TState>(
        ReadOnlyMemory<byte> key,
        TState state,
        F2Updater<TState> update,
        CancellationToken cancellationToken = default
    )
    {
        ArgumentNullException.ThrowIfNull(update);
        CheckCall(key, default, cancellationToken);
        return Engine.Visibility.VersionOf(Engine.Writer.ReadModifyWriteAsync(key, state, update, cancellationToken));
    }

    /// <summary>
    /// Lists the live records, in no useful order, while writes and compaction go on. A key that is live throughout
    /// appears exactly once, and any other at most once, with a value that it had during the scan. If some records are
    /// damaged, it lists the rest and then throws.
    /// </summary>
    /// <remarks>A scan keeps files that compaction would delete, so finish it or dispose its enumerator.</remarks>
    public async IAsyncEnumerable<F2Record> ScanAsync(
        [EnumeratorCancellation] CancellationToken cancellationToken = default
    )
    {
        var scan = new LiveScan(Engine.Tiers, Engine.Reader, Engine.Visibility);
        await foreach (var record in scan.RunAsync(cancellationToken).ConfigureAwait(false))
        {
            yield return record;
        }
    }

    /// <summary>
    /// Makes every completed write durable, in any mode, and empties the journal. The store also does this on its own.
    /// </summary>
    public Task CheckpointAsync(CancellationToken cancellationToken = default) =>
        Engine.Maintenance.CheckpointAsync(cancellationToken);

    /// <summary>
    /// Moves all records to the cold log and frees the disk space of all garbage. The store compacts enough on its own.
    /// </summary>
    public Task CompactAsync(CancellationToken cancellationToken = default) =>
        Engine.Maintenance.CompactAsync(cancellationToken);

    /// <summary>
    /// Backs the store up while it goes on serving. The backup holds every write that completed before the call. In a
    /// directory that has an earlier one, only what is new is copied, and the earlier one stands until this one is
    /// whole.
    /// </summary>
    /// <exception cref="F2StorageException">
    /// The directory holds something else or cannot be written, or the store is damaged.
    /// </exception>
    public Task<F2BackupResult> BackupAsync(string directory, CancellationToken cancellationToken = default)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(directory);
        return Engine.Backup.RunAsync(directory, cancellationToken);
    }

    /// <summary>Reads the store's sizes and counters.</summary>
    public F2Statistics GetStatistics() => Engine.Statistics.Read();

    /// <summary>
    /// Takes a checkpoint and releases the directory. Each pending call completes, or fails with
    /// <see cref="ObjectDisposedException"/>.
    /// </summary>
    /// <exception cref="F2StorageException">
    /// In a weaker durability mode, the last writes could not be made durable.
    /// </exception>
    public ValueTask DisposeAsync() => new(_disposal.Value);

    internal static async Task<F2Store> OpenAsync(
        IFileSystem files,
        F2StoreOptions options,
        Sizing sizing,
        CancellationToken cancellationToken = default
    )
    {
        var engine = await Engine.OpenAsync(files, options, sizing, cancellationToken).ConfigureAwait(false);
        try
        {
            var logger = engine.Tiers.Logger;
            var watch = files is LocalFileSystem local ? new DirectoryWatch(local, engine.Disk, logger) : null;
            return new F2Store(engine, watch);
        }
        catch
        {
            await engine.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    private static async Task CloseAsync(Engine engine, DirectoryWatch? watch)
    {
        if (watch is not null)
        {
            await watch.StopAsync().ConfigureAwait(false);
        }

        await engine.DisposeAsync().ConfigureAwait(false);
    }

    private static void CheckCall(
        ReadOnlyMemory<byte> key,
        ReadOnlyMemory<byte> value,
        CancellationToken cancellationToken
    )
    {
        Limits.CheckKey(key.Length, nameof(key));
        Limits.CheckValue(value.Length, nameof(value));
        cancellationToken.ThrowIfCancellationRequested();
    }

    private ValueTask<WriteOutcome> Write(
        RecordKind kind,
        ReadOnlyMemory<byte> key,
        ReadOnlyMemory<byte> value,
        F2Version? expected,
        CancellationToken cancellationToken
    )
    {
        CheckCall(key, value, cancellationToken);
        return Engine.Writer.WriteAsync(new WriteRequest(kind, key, value, expected), cancellationToken);
    }
}
