using System.Text.Json;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>
/// The statements of one try at an upload. They are numbered, so the database takes a repeat of the last and refuses
/// any that is late. Each member throws <see cref="UploadRefusedException"/> if its statement is refused.
/// </summary>
internal sealed class UploadAttempt(DatasetOpener opener, Dataset dataset, CancellationToken cancellationToken)
{
    private const int RowsPerDiscard = 8192;

    // The last store to finish deletes what an abandoned try has left in the partitions of a lost store.
    private static readonly TimeSpan TimeToFinish = TimeSpan.FromMinutes(5);

    private readonly Guid _id = Guid.NewGuid();
    private long _step;

    /// <param name="source">The store.</param>
    /// <param name="location">Its directory, for people to read.</param>
    /// <param name="partitions">What it brings.</param>
    /// <param name="earlier">The store's row as it was read, if it has one.</param>
    /// <param name="resumes">Whether the rows of that earlier try stay.</param>
    /// <param name="hasMarks">Whether it brings marks of clears.</param>
    public async Task BeginAsync(
        EmbeddedSource source,
        string location,
        List<BroughtPartition> partitions,
        UploadRow? earlier,
        bool resumes,
        bool hasMarks
    )
    {
        object?[] arguments =
        [
            dataset.Number,
            dataset.Id,
            source.Id,
            _id,
            earlier?.Attempt,
            earlier?.Step ?? 0,
            resumes,
            source.DatasetId,
            location,
            source.Fingerprint,
            source.State.Map is { } map ? JsonSerializer.Serialize(map) : null,
            source.Members,
            partitions.ConvertAll(partition => partition.Number),
            partitions.ConvertAll(partition => partition.Epoch),
            hasMarks,
        ];
        var sql = Statement.Call("begin_upload", arguments.Length);
        var begin = Statement.Value<string>("begin an upload", sql, arguments);
        var verdict = await opener.RunAsync(begin, cancellationToken).ConfigureAwait(false);
        if (verdict != "done")
        {
            throw Refusals.Of(verdict);
        }
    }

    /// <summary>Deletes whatever rows the partitions have from earlier tries, of this store or of another.</summary>
    public async Task DiscardAsync()
    {
        long? deleted;
        do
        {
            var discard = NextStep<long?>("discard_upload", [dataset.Number, RowsPerDiscard]);
            deleted = await opener.RunAsync(discard, cancellationToken).ConfigureAwait(false);
            ThrowUnless(isTaken: deleted is not null);
        } while (deleted > 0);
    }

    public async Task SendAsync(RowBatch rows, UploadProgress progress)
    {
        var step = NextStep<bool>("upload_rows", [progress.States, progress.Checksum, .. rows.Arguments]);
        var send = step with { ExtraTime = rows.ExtraTime };
        ThrowUnless(await opener.RunAsync(send, cancellationToken).ConfigureAwait(false));
    }

    /// <summary>From here on, silos serve the partitions.</summary>
    public async Task FinishAsync()
    {
        var finish = NextStep<bool>("finish_upload", [dataset.Number]) with { ExtraTime = TimeToFinish };
        ThrowUnless(await opener.RunAsync(finish, cancellationToken).ConfigureAwait(false));
    }

    private static void ThrowUnless(bool isTaken)
    {
        if (!isTaken)
        {
            throw Refusals.Overtaken();
        }
    }

    private Statement<T> NextStep<T>(string function, object[] rest)
    {
        _step++;
        object[] arguments = [_id, _step, .. rest];
        return Statement.Value<T>("upload an embedded store", Statement.Call(function, arguments.Length), arguments);
    }
}
