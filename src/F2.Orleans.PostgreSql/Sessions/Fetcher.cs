using System.Threading.Channels;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;
using F2.Storage;
using Npgsql;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// Reads the rows of cache misses. A lone miss goes at once, and those that come meanwhile share a statement. Only a
/// server that has all of the session's commits and folds may answer.
/// </summary>
internal sealed class Fetcher(
    Guid session,
    SessionFate fate,
    GroupCommit commits,
    Steps steps,
    Postgres database,
    int dataset
)
{
    private const int Lanes = 2;
    private const int MaxKeysPerStatement = 256;

    private static readonly string Sql = Statement.Call("fetch_rows", arguments: 4);

    private readonly Channel<Request> _requests = Channel.CreateUnbounded<Request>();

    /// <summary>Gives null if the row could not be read this time.</summary>
    public Task<KeyRecord?> FetchAsync(byte[] key)
    {
        var request = new Request(RowIds.Of(dataset, key));
        if (!_requests.Writer.TryWrite(request))
        {
            request.SetResult(null);
        }

        return request.Task;
    }

    /// <summary>Ends only by an exception, and the session is then over.</summary>
    public async Task RunAsync()
    {
        try
        {
            await Task.WhenAll(Enumerable.Range(0, Lanes).Select(_ => RunLaneAsync())).ConfigureAwait(false);
        }
        finally
        {
            _requests.Writer.Complete();
            while (_requests.Reader.TryRead(out var request))
            {
                request.SetResult(null);
            }
        }
    }

    private static KeyValuePair<byte[], KeyRecord> ReadRow(NpgsqlDataReader row)
    {
        var id = row.GetFieldValue<byte[]>(0);
        var value = RowBatch.ValueOf(row.GetInt16(2), row.GetFieldValue<long?>(3), row.GetFieldValue<byte[]>(4));
        return KeyValuePair.Create(id, new KeyRecord(row.GetInt64(1), value));
    }

    private async Task RunLaneAsync()
    {
        var lane = new Lane(database);
        try
        {
            while (await _requests.Reader.WaitToReadAsync(fate.Token).ConfigureAwait(false))
            {
                await AnswerAsync(lane, TakeRequests()).ConfigureAwait(false);
            }
        }
        finally
        {
            fate.End(Ending.Stopped);
            await lane.DisposeAsync().ConfigureAwait(false);
        }
    }

    private List<Request> TakeRequests()
    {
        List<Request> requests = [];
        while (requests.Count < MaxKeysPerStatement && _requests.Reader.TryRead(out var request))
        {
            requests.Add(request);
        }

        return requests;
    }

    private async Task AnswerAsync(Lane lane, List<Request> requests)
    {
        if (requests.Count == 0)
        {
            return;
        }

        try
        {
            var ids = requests.ConvertAll(request => request.Id);
            object[] arguments = [session, steps.Last, commits.Committed.Position, ids];
            var statement = Statement.Rows("read rows", Sql, arguments, ReadRow) with { IsFrequent = true };
            var rows = await lane.RunAsync(statement, fate.Token).ConfigureAwait(false);
            var found = new Dictionary<byte[], KeyRecord>(rows, KeyComparer.Instance);
            requests.ForEach(request => request.SetResult(found.GetValueOrDefault(request.Id, KeyRecord.Absent)));
        }
        catch (DatabaseException)
        {
            // The lane has logged it. The calls are tried again from the start, since the owner may have changed.
        }
        finally
        {
            requests.ForEach(request => request.TrySetResult(null));
        }
    }

    private sealed class Request(byte[] id)
        : TaskCompletionSource<KeyRecord?>(TaskCreationOptions.RunContinuationsAsynchronously)
    {
        public byte[] Id => id;
    }
}
