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

        var awaited = await RunAsync(CountAwaitedPartitions(), cancellationToken).ConfigureAwait(false);
        if (awaited > 0)
        {
            throw Unavailable(
                $"{awaited} partitions are still in embedded stores. Start a silo in this mode on each directory."
            );
        }
    }

    /// <summary>Each page goes on from the last id, so a row that exists throughout is met exactly once.</summary>
    public async IAsyncEnumerable<F2StoredState> ListAsync(
        GrainType? type,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        await WaitUntilCurrentAsync(cancellationToken).ConfigureAwait(false);
        var after = RowIds.StartOf(dataset.Number, partition: 0);
        List<ListedRow> page;
        do
        {
            page = await RunAsync(ReadPage(after), cancellationToken).ConfigureAwait(false);
            foreach (var row in page)
            {
                cancellationToken.ThrowIfCancellationRequested();
                after = row.Id;
                if (!row.IsMark && (type is null || row.State.GrainId.Type == type))
                {
                    yield return row.State;
                }
            }
        } while (page.Count == PageRows);
    }

    private static ListedRow ReadListedRow(NpgsqlDataReader row)
    {
        var id = row.GetFieldValue<byte[]>(0);
        var longKey = row.IsDBNull(1) ? null : row.GetFieldValue<byte[]>(1);
        var (grainId, stateName) = GrainKey.Decode(RowIds.KeyOf(id, longKey));
        var etag = ETags.Of(new F2Version(row.GetInt64(2)))!;
        var state = new F2StoredState(grainId, stateName, etag, sizeBytes: row.GetInt32(3));
        return new ListedRow(id, state, IsMark: (ValueKind)row.GetInt16(4) == ValueKind.Cleared);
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

    private Statement<List<ListedRow>> ReadPage(byte[] after) =>
        Statement.Rows(
            "list the rows",
            """
            SELECT id, long_key, version, octet_length(payload), kind FROM @schema.state
            WHERE id > $1 AND id < $2 ORDER BY id LIMIT $3
            """,
            [after, RowIds.StartOf(dataset.Number, GrainKey.PartitionCount), PageRows],
            ReadListedRow
        );

    private async Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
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
        new($"F2 grain storage '{settings.Name}' cannot show every state in its rows. {reason}", cause);

    private sealed record ListedRow(byte[] Id, F2StoredState State, bool IsMark);
}
