using F2.Orleans.PostgreSql.Logging;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;
using F2.Storage;
using F2.Storage.Hosting;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Cache;

/// <summary>The dataset that a directory was last used with.</summary>
/// <param name="Dataset">Its id.</param>
/// <param name="IsUploaded">Whether an embedded store had begun to move into it.</param>
internal sealed record DatasetNote(Guid Dataset, bool IsUploaded)
{
    public static DatasetNote Of(Dataset dataset) => new(dataset.Id, IsUploaded: dataset.EmbeddedDataset is not null);
}

/// <summary>
/// A silo's locked directory in this mode. Its manifest gives it an identity, and an owner that the embedded mode
/// refuses. A note names the dataset that it was last used with, and the cache is in a folder of its own.
/// </summary>
internal sealed class DataDirectory(HostDirectory directory, StoreOwner owner, ILogger logger) : IDisposable
{
    public const string CacheFolder = "cache";

    private readonly NoteFile<DatasetNote> _dataset = new(Path.Combine(directory.Path, "dataset.note"));

    public HostDirectory Host => directory;

    public string CachePath => Path.Combine(directory.Path, CacheFolder);

    public string DatasetNotePath => _dataset.Path;

    /// <summary>Whether it still is the store of this provider's embedded mode.</summary>
    public bool IsEmbedded => directory.Owner == owner.ToString();

    /// <exception cref="F2StorageException">It is in use, cannot be written, or is another provider's.</exception>
    public static async Task<DataDirectory> OpenAsync(string path, StoreOwner owner, ILogger logger)
    {
        var directory = await HostDirectory.OpenAsync(path, ownerIfNew: owner.OverPostgreSql).ConfigureAwait(false);
        if (directory.Owner == owner.OverPostgreSql || directory.Owner == owner.ToString())
        {
            return new DataDirectory(directory, owner, logger);
        }

        directory.Dispose();
        var actual = directory.Owner.Length == 0 ? "a store without an owner" : directory.Owner;
        throw new F2StorageException(
            F2StorageError.WrongOwner,
            $"The directory '{path}' belongs to {actual}, not to {owner}. "
                + "Open it under the name that it was created with, or set DataDirectory to another."
        );
    }

    /// <summary>The dataset that it was last used with, or null if it knows none.</summary>
    public async Task<DatasetNote?> ReadDatasetAsync()
    {
        try
        {
            return await _dataset.ReadAsync().ConfigureAwait(false);
        }
        catch (IOException exception)
        {
            logger.NoteFailed(owner.Provider, _dataset.Path, "It writes a new one.", exception);
            return null;
        }
    }

    public async Task RememberDatasetAsync(Dataset dataset)
    {
        try
        {
            await _dataset.WriteAsync(DatasetNote.Of(dataset)).ConfigureAwait(false);
        }
        catch (IOException exception)
        {
            const string Effect = "The next start cannot check that it has the same database.";
            logger.NoteFailed(owner.Provider, _dataset.Path, Effect, exception);
        }
    }

    /// <summary>
    /// Durably makes the embedded mode refuse the directory. The note comes first and must succeed: without it, a wrong
    /// connection string would start an empty dataset.
    /// </summary>
    public async Task MarkAsync(Dataset dataset)
    {
        await _dataset.WriteAsync(DatasetNote.Of(dataset)).ConfigureAwait(false);
        await directory.SetOwnerAsync(owner.OverPostgreSql).ConfigureAwait(false);
    }

    public void Dispose() => directory.Dispose();
}
