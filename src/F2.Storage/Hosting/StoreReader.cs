using F2.Storage.Inspection;
using F2.Storage.Io;
using F2.Storage.LocalFiles;

namespace F2.Storage.Hosting;

/// <summary>
/// Reads the records of a stopped store or a backup, and changes no file. No store can open the directory meanwhile.
/// Damage is an error here: <see cref="StoreChecker"/> reads past it.
/// </summary>
internal sealed class StoreReader : IAsyncDisposable
{
    private readonly ReadOnlyStore _store;

    private StoreReader(ReadOnlyStore store)
    {
        _store = store;
        var manifest = store.Manifest;
        var tiers = manifest.Tiers;
        Info = new StoreInfo
        {
            Directory = store.Files.DirectoryPath,
            FormatVersion = manifest.StoredFormatVersion,
            StoreId = manifest.StoreId,
            Owner = manifest.Owner,
            VersionCeiling = manifest.VersionCeiling,
            BackupTakenAt = store.Files.Backup?.TakenAt,
            HasJournal = manifest.HasJournal,
            JournaledWrites = store.JournaledWrites,
            HotLogBytes = tiers.Hot.End - tiers.Hot.Begin,
            ColdLogBytes = tiers.Cold.End - tiers.Cold.Begin,
            ColdLiveBytes = tiers.ColdLiveBytes,
            ColdKeys = tiers.ColdKeys,
            ChunkLogBytes = tiers.Chunks.End - tiers.Chunks.Begin,
        };
    }

    public StoreInfo Info { get; }

    public static async Task<StoreReader> OpenAsync(string directory) =>
        await OpenAsync(new ReadOnlyFileSystem(directory)).ConfigureAwait(false);

    /// <summary>Takes over the file system, even if it fails.</summary>
    public static async Task<StoreReader> OpenAsync(IFileSystem files) =>
        new(await ReadOnlyStore.OpenAsync(files).ConfigureAwait(false));

    /// <summary>Returns a key's record, or null if the key is absent.</summary>
    public ValueTask<F2Record?> ReadAsync(ReadOnlyMemory<byte> key) => _store.ReadAsync(key);

    /// <summary>Lists every record once, in no useful order.</summary>
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Ends the scan.</param>
    public IAsyncEnumerable<F2Record> ScanAsync(Action<double>? progress, CancellationToken cancellationToken) =>
        _store.ScanAsync(progress, cancellationToken);

    public ValueTask DisposeAsync() => _store.DisposeAsync();
}
