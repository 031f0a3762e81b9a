using System.Runtime.CompilerServices;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;
using F2.Storage;
using Npgsql;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>
/// Lists a dataset's states with every write that a snapshot has, folded or not. It goes through the partitions owner
/// by owner, so it holds no more than one session's backlog in memory.
/// </summary>
/// <param name="snapshot">The moment.</param>
/// <param name="dataset">The dataset's number.</param>
/// <param name="onlyOwn">Whether to read only the provider's own records, and not all.</param>
internal sealed class DatasetScan(DatabaseSnapshot snapshot, int dataset, bool onlyOwn = false)
{
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Ends the scan.</param>
    /// <returns>Entries that all have a value.</returns>
    public async IAsyncEnumerable<Entry> RunAsync(
        Action<double>? progress,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var done = 0;
        var partitions = await ReadPartitions(cancellationToken).ToListAsync(cancellationToken).ConfigureAwait(false);
        foreach (var owned in partitions.GroupBy(partition => partition.Owner))
        {
            var unfolded = await ReadUnfoldedAsync(owned, cancellationToken).ConfigureAwait(false);
            foreach (var partition in owned)
            {
                var current = ReadRows(partition.Number, cancellationToken)
                    .Where(row => !unfolded.ContainsKey(row.Key));
                await foreach (var row in current.ConfigureAwait(false))
                {
                    yield return row;
                }

                done++;
                progress?.Invoke((double)done / partitions.Count);
            }

            foreach (var write in unfolded.Values.Where(entry => entry.Value is not null))
            {
                yield return write;
            }
        }
    }

    private static Entry ReadRow(NpgsqlDataReader row)
    {
        var longKey = row.IsDBNull(1) ? null : row.GetFieldValue<byte[]>(1);
        var key = RowIds.KeyOf(row.GetFieldValue<byte[]>(0), longKey);
        var value = RowBatch.ValueOf(row.GetInt16(2), row.GetFieldValue<long?>(3), row.GetFieldValue<byte[]>(4));
        return new Entry(key, value, row.GetInt64(5), row.GetDateTime(6));
    }

    /// <summary>
    /// The newest journal entry of each key of one session's partitions. An entry from before the session's claim is
    /// folded, and another owner may have written the key since.
    /// </summary>
    private async Task<Dictionary<byte[], Entry>> ReadUnfoldedAsync(
        IGrouping<Guid?, Partition> owned,
        CancellationToken cancellationToken
    )
    {
        var newest = new Dictionary<byte[], Entry>(KeyComparer.Instance);
        if (owned.Key is not { } session)
        {
            return newest;
        }

        var claimedAt = owned.ToDictionary(partition => partition.Number, partition => partition.Since);
        var groups = snapshot.QueryAsync(
            "SELECT position, entries FROM @schema.journal WHERE session = $1 ORDER BY position",
            [session],
            row => (Position: row.GetInt64(0), Entries: GroupFormat.Read(row.GetFieldValue<byte[][]>(1))),
            cancellationToken
        );
        await foreach (var (position, entries) in groups.ConfigureAwait(false))
        {
            foreach (var entry in entries.Where(entry => !onlyOwn || OwnKeys.Contains(entry.Key)))
            {
                if (claimedAt.TryGetValue(GrainKey.PartitionOf(entry.Key), out var since) && position > since)
                {
                    newest[entry.Key] = entry;
                }
            }
        }

        return newest;
    }

    private IAsyncEnumerable<Partition> ReadPartitions(CancellationToken cancellationToken) =>
        snapshot.QueryAsync(
            "SELECT number, owner, since FROM @schema.partition WHERE dataset = $1 ORDER BY number",
            [dataset],
            row => new Partition(row.GetInt32(0), row.GetFieldValue<Guid?>(1), row.GetInt64(2)),
            cancellationToken
        );

    private IAsyncEnumerable<Entry> ReadRows(int partition, CancellationToken cancellationToken) =>
        snapshot.QueryAsync(
            """
            SELECT id, long_key, kind, stamp, payload, version, written_at
            FROM @schema.state WHERE id > $1 AND id < $2
            """,
            BoundsOf(partition),
            ReadRow,
            cancellationToken
        );

    /// <summary>The ids between which the wanted rows of a partition are.</summary>
    private object[] BoundsOf(int partition)
    {
        if (!onlyOwn)
        {
            return [RowIds.StartOf(dataset, partition), RowIds.StartOf(dataset, partition + 1)];
        }

        // The length of a short grain key follows the prefix, and never starts with the highest byte.
        var prefix = RowIds.Of(dataset, GrainKey.PrefixOf(partition, OwnKeys.Type));
        byte[] end = [.. prefix, byte.MaxValue];
        return [prefix, end];
    }

    private sealed record Partition(int Number, Guid? Owner, long Since);
}
