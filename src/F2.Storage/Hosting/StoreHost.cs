using System.Buffers;
using F2.Storage.Durability;
using F2.Storage.Log;
using F2.Storage.ReadWrite;

namespace F2.Storage.Hosting;

/// <summary>
/// What a host of an open store needs beyond <see cref="F2Store"/>: changes in two steps, records with given
/// versions, the mark of a restore, health, metrics, and backups that are committed later.
/// </summary>
internal sealed class StoreHost(Engine engine)
{
    /// <summary>Identifies the store's directory, and any copy of it.</summary>
    public Guid Id => engine.StoreId;

    /// <summary>Whether a write that survives a crash vouches for all that completed before it.</summary>
    public bool HasJournal => engine.Journal is not null;

    /// <summary>An upper bound on every version issued so far. It rises from run to run.</summary>
    public long LastVersion => engine.Versions.Last;

    /// <summary>The last damage that the store has met since it opened, if any.</summary>
    public string? LastDamage => engine.Disk.LastDamage;

    /// <summary>Takes the host's own measurements, and reports them until the store closes.</summary>
    public HostMetrics Metrics => new(engine.Metrics);

    /// <summary>
    /// Reads a key, unless that needs the disk. It is only for a store without a journal, since it waits for no commit.
    /// </summary>
    public bool TryReadFromMemory(ReadOnlySpan<byte> key, IBufferWriter<byte> value, out F2Version version)
    {
        var isFound = engine.Reader.TryReadFromMemory(key, value, out var state);
        version = state.Visible;
        return isFound;
    }

    /// <summary>Makes a change in memory. Nobody may be told its result before <see cref="WhenCommitted"/>.</summary>
    public ValueTask<MadeChange> MakeAsync(in Change change, CancellationToken cancellationToken)
    {
        var kind = change.IsDelete ? RecordKind.Tombstone : RecordKind.Value;
        var request = new WriteRequest(kind, change.Key, change.Value, change.Expected, change.Version)
        {
            MayUseReserve = change.MayUseReserve,
        };
        var writing = engine.Writer.WriteAsync(request, cancellationToken);
        if (writing.IsCompletedSuccessfully)
        {
            return new ValueTask<MadeChange>(new MadeChange(writing.Result));
        }

        return AwaitAsync(writing);

        static async ValueTask<MadeChange> AwaitAsync(ValueTask<WriteOutcome> writing) =>
            new(await writing.ConfigureAwait(false));
    }

    /// <summary>Gives a change's result once the write that it made, or the one that it met, is committed.</summary>
    public ValueTask<F2WriteResult> WhenCommitted(MadeChange change) =>
        engine.Visibility.ResultOf(new ValueTask<WriteOutcome>(change.Outcome));

    /// <summary>Makes every completed write durable, in any mode.</summary>
    public Task MakeDurableAsync()
    {
        if (engine.Journal is { } journal)
        {
            return journal.FlushAsync().AsTask();
        }

        return engine.Maintenance.CheckpointAsync(CancellationToken.None);
    }

    /// <summary>
    /// Makes all later versions higher than another store's last one, so that a key that moves here from that store
    /// never gets the same version twice.
    /// </summary>
    public async Task RaiseVersionsAsync(long lastVersion)
    {
        while (!engine.Versions.TryRaiseTo(lastVersion))
        {
            await engine.Maintenance.CheckpointAsync(CancellationToken.None).ConfigureAwait(false);
        }
    }

    /// <summary>
    /// Stores a record under the version that it has elsewhere, or deletes the key for <see cref="F2Version.None"/>.
    /// It does not wait for a sync, so nobody may read the key before <see cref="MakeDurableAsync"/>.
    /// </summary>
    public async ValueTask ImportAsync(ReadOnlyMemory<byte> key, ReadOnlyMemory<byte> value, F2Version version)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(version.Value, LastVersion, nameof(version));
        var kind = version.Exists ? RecordKind.Value : RecordKind.Tombstone;
        var request = new WriteRequest(kind, key, value, Expected: null, version.Value);
        await engine.Writer.WriteAsync(request, CancellationToken.None).ConfigureAwait(false);
    }

    /// <summary>The name of the file that says that the store came from a backup or a salvage, if it has one.</summary>
    /// <param name="otherNames">Names that the host may have given that file.</param>
    public Task<string?> FindRestoredMarkAsync(params string[] otherNames)
    {
        return engine.Disk.RunAsync(() => engine.Disk.List().FirstOrDefault(IsMark));

        bool IsMark(string name) => name == NewDirectory.RestoredMark || otherNames.Contains(name);
    }

    /// <summary>Durably removes the file that <see cref="FindRestoredMarkAsync"/> found.</summary>
    public Task RemoveRestoredMarkAsync(string name) =>
        engine.Disk.RunAsync(() =>
        {
            engine.Disk.Delete(name);
            engine.Disk.SyncDirectory();
        });

    /// <summary>The error that a write would get now from a failed store or a full disk, or null.</summary>
    public async Task<F2StorageException?> FindWriteFailureAsync() =>
        engine.Disk.Failure ?? await engine.Space.CheckAsync().ConfigureAwait(false);

    /// <summary>Locks a directory for a backup that the host stages and commits in separate steps.</summary>
    public async Task<TwoStepBackup> OpenBackupAsync(string directory)
    {
        var target = await engine.Backup.OpenAsync(directory).ConfigureAwait(false);
        return new TwoStepBackup(engine.Backup, target);
    }
}
