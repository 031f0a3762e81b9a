using System.Diagnostics;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Rows;
using F2.Storage;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>
/// Moves the embedded store of a directory into the database: first the rows, then the directory's mark, and only then
/// are the partitions served. So the two modes never both serve a partition. Before the mark, the store is still the
/// record and may run embedded again. After it, the next start finishes what a crash has left.
/// </summary>
internal sealed class Upload(DataDirectory directory, DatasetOpener opener, NodeSettings settings, ILogger logger)
{
    private static readonly TimeSpan LogInterval = TimeSpan.FromSeconds(10);

    /// <summary>Uploads what the directory has yet to upload, if anything.</summary>
    /// <param name="dataset">The dataset that the database has, if any.</param>
    /// <param name="cancellationToken">Ends the upload, which the next start resumes.</param>
    /// <returns>That dataset, or the one that the upload has created.</returns>
    /// <exception cref="OrleansConfigurationException">The store cannot move in. The message says why.</exception>
    /// <exception cref="F2StorageException">The store is damaged, or the directory cannot be written.</exception>
    public async Task<Dataset?> RunAsync(Dataset? dataset, CancellationToken cancellationToken)
    {
        var mayBeUnfinished = dataset?.EmbeddedDataset is not null && directory.Host.HasRecords;
        if (!directory.IsEmbedded && !mayBeUnfinished)
        {
            return dataset;
        }

        var arrivals = await Arrivals.ReadAsync(opener, dataset, cancellationToken).ConfigureAwait(false);
        var isFinished = arrivals.Uploads.GetValueOrDefault(directory.Host.Id)?.IsFinished == true;
        if (!directory.IsEmbedded && (isFinished || arrivals.Awaited.Count == 0))
        {
            return dataset;
        }

        try
        {
            return await OpenAndUploadAsync(dataset, arrivals, cancellationToken).ConfigureAwait(false);
        }
        catch (UploadRefusedException refusal)
        {
            throw opener.Refusal($"The embedded store in '{directory.Host.Path}' cannot move in. {refusal.Message}");
        }
    }

    /// <summary>A scan promises no order, so this checks that the skipped states are the ones that were sent.</summary>
    private static bool IsAfter(UploadProgress progress, UploadProgress skipped)
    {
        if (progress.States == skipped.States && progress != skipped)
        {
            throw new UploadRefusedException(
                "Two scans gave its states in different orders, so the upload did not resume. Start the silo again."
            );
        }

        return progress.States > skipped.States;
    }

    private async Task<Dataset?> OpenAndUploadAsync(
        Dataset? dataset,
        Arrivals arrivals,
        CancellationToken cancellationToken
    )
    {
        if (directory.Host.IsRestored)
        {
            throw Refusals.Restored();
        }

        var source = await EmbeddedSource.OpenAsync(directory.Host).ConfigureAwait(false);
        await using (source.ConfigureAwait(false))
        {
            if (await source.IsBlankAsync(cancellationToken).ConfigureAwait(false))
            {
                return dataset;
            }

            return await UploadAsync(source, dataset, arrivals, cancellationToken).ConfigureAwait(false);
        }
    }

    private async Task<Dataset> UploadAsync(
        EmbeddedSource source,
        Dataset? dataset,
        Arrivals arrivals,
        CancellationToken cancellationToken
    )
    {
        // All that the store alone can tell is checked before the database is changed.
        var partitions = UploadPlan.For(source.Id, source.State, arrivals);
        var earlier = arrivals.Uploads.GetValueOrDefault(source.Id);
        var uploaded = earlier?.Progress ?? default;
        logger.CheckingEmbeddedStore(settings.Name, directory.Host.Path);
        var survey = await source.SurveyAsync(partitions, uploaded, cancellationToken).ConfigureAwait(false);
        var hasSamePartitions = earlier?.Partitions.SequenceEqual(partitions.Select(brought => brought.Number)) == true;
        var resumes = hasSamePartitions && survey.StartsAsBefore;

        dataset ??= await opener.CreateAsync(Guid.NewGuid(), source.DatasetId, cancellationToken).ConfigureAwait(false);
        if (survey.HasRemindersOrExpiry)
        {
            await opener.UpgradeSchemaAsync(cancellationToken).ConfigureAwait(false);
        }

        var attempt = new UploadAttempt(opener, dataset, cancellationToken);
        await attempt
            .BeginAsync(source, settings.Location, partitions, earlier, resumes, survey.HasMarks)
            .ConfigureAwait(false);
        if (!resumes)
        {
            await attempt.DiscardAsync().ConfigureAwait(false);
        }

        var skipped = resumes ? uploaded : default;
        logger.Uploading(settings.Name, skipped.States, survey.States);
        var states = source.ScanAsync(partitions, cancellationToken);
        var remaining = states.Where(state => IsAfter(state.Progress, skipped));
        await SendAsync(remaining, attempt, dataset, survey.States).ConfigureAwait(false);

        var filled = dataset with { EmbeddedDataset = source.DatasetId };
        await directory.MarkAsync(filled).ConfigureAwait(false);
        await attempt.FinishAsync().ConfigureAwait(false);
        logger.Uploaded(settings.Name, survey.States, partitions.Count, directory.Host.Path);
        return filled;
    }

    private async Task SendAsync(
        IAsyncEnumerable<(F2Record Record, UploadProgress Progress)> states,
        UploadAttempt attempt,
        Dataset dataset,
        long total
    )
    {
        var sinceLog = Stopwatch.StartNew();
        var rows = new RowBatch(dataset.Number);
        UploadProgress reached = default;
        await foreach (var (record, progress) in states.ConfigureAwait(false))
        {
            rows.Add(new Entry(record.Key.ToArray(), record.Value.ToArray(), record.Version.Value, DateTime.UtcNow));
            reached = progress;
            if (!rows.IsFull)
            {
                continue;
            }

            await attempt.SendAsync(rows, progress).ConfigureAwait(false);
            rows = new RowBatch(dataset.Number);
            if (sinceLog.Elapsed >= LogInterval)
            {
                logger.Uploading(settings.Name, progress.States, total);
                sinceLog.Restart();
            }
        }

        if (rows.Count > 0)
        {
            await attempt.SendAsync(rows, reached).ConfigureAwait(false);
        }
    }
}
