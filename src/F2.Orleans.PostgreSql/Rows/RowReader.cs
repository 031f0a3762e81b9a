using System.Diagnostics;
using System.Runtime.CompilerServices;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.Records;
using F2.Storage;
using Npgsql;

namespace F2.Orleans.PostgreSql.Rows;

/// <summary>Reads a dataset's rows as a whole, whoever owns their partitions.</summary>
internal sealed class RowReader(Postgres database, Dataset dataset, NodeSettings settings)
{
    // With the longest keys, a page is 32 MiB.
    private const int PageRows = 512;

    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(50);

    /// <summary>Waits until the rows hold every write that completed before the call, on any silo.</summary>
    /// <exception cref="F2UnavailableException">They did not in time.</exception>
    public async Task WaitUntilCurrentAsync(CancellationToken cancellationToken)
    {
        await WaitForFoldsAsync(cancellationToken).ConfigureAwait(false);
        var awaited = await RunAsync(CountAwaitedPartitions(), cancellationToken).ConfigureAwait(false);
        if (awaited > 0)
        {
            throw Unavailable(
                $"{awaited} partitions are still in embedded stores. Start a silo in this mode on each directory."
            );
        }
    }

    /// <summary>Lists the states, with those that have expired and are not yet removed.</summary>
    public async IAsyncEnumerable<F2StoredState> ListAsync(
        GrainType? type,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        await WaitUntilCurrentAsync(cancellationToken).ConfigureAwait(false);
        await foreach (var row in ReadAsync(0, GrainKey.PartitionCount, cancellationToken).ConfigureAwait(false))
        {
            var hasWantedType = type is null || GrainKey.HasType(row.Key, type.Value.AsSpan());
            if (hasWantedType && !row.IsMark && !OwnKeys.Contains(row.Key))
            {
                yield return new F2StoredState(row.Key, new F2Version(row.Version), row.PayloadBytes, row.Deadline);
            }
        }
    }

    /// <summary>Gives every row of some partitions, with all writes that completed before the call.</summary>
    public async IAsyncEnumerable<RowSummary> ScanAsync(
        IEnumerable<int> partitions,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        await WaitForFoldsAsync(cancellationToken).ConfigureAwait(false);
        foreach (var partition in partitions)
        {
            await foreach (var row in ReadAsync(partition, partition + 1, cancellationToken).ConfigureAwait(false))
            {
                yield return row;
            }
        }
    }

    private async Task WaitForFoldsAsync(CancellationToken cancellationToken)
    {
        var waited = Stopwatch.StartNew();
        var isFolding = await RunAsync(AskWhatIsCommitted(), cancellationToken).ConfigureAwait(false);
        while (await RunAsync(isFolding, cancellationToken).ConfigureAwait(false))
        {
            if (waited.Elapsed >= settings.OwnerWaitTimeout)
            {
                throw Unavailable(
                    $"A silo has not folded its writes within {settings.OwnerWaitTimeout.TotalSeconds:0.#} s. "
                        + "See the silos' health checks."
                );
            }

            await Task.Delay(PollInterval, cancellationToken).ConfigureAwait(false);
        }
    }

    /// <summary>Each page goes on from the last id, so a row that exists throughout is met exactly once.</summary>
    private async IAsyncEnumerable<RowSummary> ReadAsync(
        int firstPartition,
        int endPartition,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var after = RowIds.StartOf(dataset.Number, firstPartition);
        var end = RowIds.StartOf(dataset.Number, endPartition);
        List<RowSummary> page;
        do
        {
            page = await RunAsync(ReadPage(after, end), cancellationToken).ConfigureAwait(false);
            foreach (var row in page)
            {
                cancellationToken.ThrowIfCancellationRequested();
                after = row.Id;
                yield return row;
            }
        } while (page.Count == PageRows);
    }

    private static RowSummary ReadSummary(NpgsqlDataReader row)
    {
        var id = row.GetFieldValue<byte[]>(0);
        var longKey = row.IsDBNull(1) ? null : row.GetFieldValue<byte[]>(1);
        var startOfValue = RowBatch.ValueOf(row.GetInt16(4), stamp: null, row.GetFieldValue<byte[]>(5));
        var deadline = StoredValue.DeadlineOf(startOfValue);
        var payloadBytes = row.GetInt32(3) - (deadline is null ? 0 : StoredValue.DeadlineBytes);
        var isMark = StoredValue.IsCleared(startOfValue);
        return new RowSummary(id, RowIds.KeyOf(id, longKey), row.GetInt64(2), payloadBytes, deadline, isMark);
    }

    private static Statement<bool> AskIfFolding(Guid[] sessions, long[] positions) =>
        Statement.Value<bool>("wait for the rows", "SELECT @schema.is_folding($1, $2)", sessions, positions);

    /// <summary>Gives the statement that tells whether any of what is committed now has yet to be folded.</summary>
    private Statement<Statement<bool>> AskWhatIsCommitted() =>
        Statement.Row(
            "wait for the rows",
            """
            SELECT coalesce(array_agg(id), '{}'), coalesce(array_agg(position), '{}')
            FROM @schema.session WHERE dataset = $1 AND ended_at IS NULL
            """,
            [dataset.Number],
            row => AskIfFolding(row.GetFieldValue<Guid[]>(0), row.GetFieldValue<long[]>(1))
        );

    private Statement<long> CountAwaitedPartitions() =>
        Statement.Value<long>(
            "wait for the rows",
            "SELECT count(*), @schema.require_whole() FROM @schema.partition WHERE dataset = $1 AND awaited",
            dataset.Number
        );

    /// <summary>Only a payload that starts with a deadline is read, since a long one is stored elsewhere.</summary>
    private static Statement<List<RowSummary>> ReadPage(byte[] after, byte[] end) =>
        Statement.Rows(
            "list the rows",
            """
            SELECT id, long_key, version, octet_length(payload), kind,
                CASE WHEN kind < 64 THEN '' ELSE substring(payload FOR 8) END
            FROM @schema.state WHERE id > $1 AND id < $2 ORDER BY id LIMIT $3
            """,
            [after, end, PageRows],
            ReadSummary
        );

    /// <summary>Runs a statement that can be repeated, and tries again for as long as a call waits for an owner.</summary>
    public async Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
    {
        var giveUpAt = SiloClock.After(settings.OwnerWaitTimeout, SiloClock.Now);
        var lane = new Lane(database);
        await using (lane.ConfigureAwait(false))
        {
            while (true)
            {
                try
                {
                    return await lane.RunAsync(statement, cancellationToken).ConfigureAwait(false);
                }
                catch (DatabaseException failure) when (SiloClock.Now >= giveUpAt)
                {
                    throw Unavailable(failure.Message, failure.InnerException);
                }
                catch (DatabaseException)
                {
                    await Task.Delay(PollInterval, cancellationToken).ConfigureAwait(false);
                }
            }
        }
    }

    private F2UnavailableException Unavailable(string reason, Exception? cause = null) =>
        new($"F2 grain storage '{settings.Name}' cannot use its rows now. {reason}", cause);
}

/// <summary>A row without its payload.</summary>
/// <param name="Id">Its primary key.</param>
/// <param name="Key">The stored key.</param>
/// <param name="Version">The version of its last write.</param>
/// <param name="PayloadBytes">The length of the serializer's bytes.</param>
/// <param name="Deadline">When it expires, in Unix milliseconds, or null for never.</param>
/// <param name="IsMark">Whether it is the mark of a clear.</param>
internal sealed record RowSummary(byte[] Id, byte[] Key, long Version, int PayloadBytes, long? Deadline, bool IsMark);
