using System.Text.Json;
using F2.Orleans.Embedded.State;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;
using Npgsql;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>A row of the table <c>upload</c>, whose columns are described in upload.sql.</summary>
internal sealed record UploadRow(
    Guid Store,
    ClusterMap? Map,
    int[] Partitions,
    Guid Attempt,
    long Step,
    UploadProgress Progress,
    bool IsFinished,
    bool IsGivenUp
);

/// <summary>How many of a store's states have been met, in the order of its scan, and the checksum of those.</summary>
internal readonly record struct UploadProgress(long States, long Checksum);

/// <summary>How far the stores of an embedded dataset have moved in.</summary>
/// <param name="Uploads">By store.</param>
/// <param name="Awaited">The partitions that no store has brought yet.</param>
internal sealed record Arrivals(Dictionary<Guid, UploadRow> Uploads, HashSet<int> Awaited)
{
    /// <param name="opener">Runs the statements.</param>
    /// <param name="dataset">Null if the database has none yet.</param>
    /// <param name="cancellationToken">Ends the wait.</param>
    public static async Task<Arrivals> ReadAsync(
        DatasetOpener opener,
        Dataset? dataset,
        CancellationToken cancellationToken
    )
    {
        if (dataset?.EmbeddedDataset is null)
        {
            return new Arrivals([], [.. Enumerable.Range(0, GrainKey.PartitionCount)]);
        }

        // In this order, the partitions of an upload that is seen to be finished are not seen as awaited.
        var uploads = await opener.RunAsync(ReadUploads(dataset), cancellationToken).ConfigureAwait(false);
        var awaited = await opener.RunAsync(ReadAwaited(dataset), cancellationToken).ConfigureAwait(false);
        return new Arrivals(uploads.ToDictionary(upload => upload.Store), [.. awaited]);
    }

    private static Statement<List<UploadRow>> ReadUploads(Dataset dataset) =>
        Statement.Rows(
            "read the uploads",
            """
            SELECT store, map, partitions, attempt, step, states, checksum, finished, given_up
            FROM @schema.upload WHERE dataset = $1
            """,
            [dataset.Number],
            ReadUpload
        );

    private static Statement<List<int>> ReadAwaited(Dataset dataset) =>
        Statement.Rows(
            "read the uploads",
            "SELECT number FROM @schema.partition WHERE dataset = $1 AND awaited",
            [dataset.Number],
            row => row.GetInt32(0)
        );

    private static UploadRow ReadUpload(NpgsqlDataReader row) =>
        new(
            Store: row.GetGuid(0),
            Map: row.IsDBNull(1) ? null : JsonSerializer.Deserialize<ClusterMap>(row.GetString(1)),
            Partitions: row.GetFieldValue<int[]>(2),
            Attempt: row.GetGuid(3),
            Step: row.GetInt64(4),
            Progress: new UploadProgress(row.GetInt64(5), row.GetInt64(6)),
            IsFinished: row.GetBoolean(7),
            IsGivenUp: row.GetBoolean(8)
        );
}
