using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Logging;
using F2.Orleans.PostgreSql.Moving;
using F2.Orleans.PostgreSql.Rows;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Nodes;

/// <summary>
/// Chooses the dataset that a silo works on. It starts an empty one only if its directory knows none, and has no
/// embedded store to upload.
/// </summary>
internal sealed class DatasetChoice(
    DataDirectory directory,
    DatasetOpener opener,
    Upload upload,
    string database,
    string provider,
    ILogger logger
)
{
    /// <exception cref="OrleansConfigurationException">The database is unfit, or is not the directory's.</exception>
    public async Task<Dataset> ChooseAsync(CancellationToken cancellationToken)
    {
        var known = await directory.ReadDatasetAsync().ConfigureAwait(false);
        var dataset = await opener.FindAsync(cancellationToken).ConfigureAwait(false);
        if (known is not null)
        {
            ThrowIfAnother(known, dataset);
        }

        dataset = await upload.RunAsync(dataset, cancellationToken).ConfigureAwait(false);
        dataset ??= await CreateEmptyAsync(cancellationToken).ConfigureAwait(false);
        if (directory.IsEmbedded)
        {
            // Its store had nothing to upload.
            await directory.MarkAsync(dataset).ConfigureAwait(false);
        }
        else if (known != DatasetNote.Of(dataset))
        {
            await directory.RememberDatasetAsync(dataset).ConfigureAwait(false);
        }

        return dataset;
    }

    private void ThrowIfAnother(DatasetNote known, Dataset? dataset)
    {
        var path = directory.Host.Path;
        var ifMeant = $"If the change is meant, delete '{directory.DatasetNotePath}'.";
        if (known.Dataset != dataset?.Id)
        {
            var found = dataset is null ? "has no state of this service and provider" : $"has dataset {dataset.Id}";
            throw opener.Refusal(
                $"It {found}, but the directory '{path}' was last used with dataset {known.Dataset}. "
                    + $"Correct the connection string, or restore the database. {ifMeant}"
            );
        }

        if (known.IsUploaded && dataset.EmbeddedDataset is null)
        {
            throw opener.Refusal(
                $"It is from before the embedded state moved in, which the directory '{path}' has seen. "
                    + $"Restore a later backup of the database, or move in again from the embedded backup. {ifMeant}"
            );
        }
    }

    private async Task<Dataset> CreateEmptyAsync(CancellationToken cancellationToken)
    {
        var id = Guid.NewGuid();
        var dataset = await opener.CreateAsync(id, embeddedDataset: null, cancellationToken).ConfigureAwait(false);
        if (dataset.Id == id)
        {
            logger.CreatedDataset(provider, database);
        }

        return dataset;
    }
}
