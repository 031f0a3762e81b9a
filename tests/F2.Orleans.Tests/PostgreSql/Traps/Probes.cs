using System.Text;
using F2.TestServers;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>What the tests of traps do to nodes, and ask of them and of their database.</summary>
internal static class Probes
{
    /// <summary>What <see cref="MarkRowsAsync"/> puts in each row.</summary>
    public const string RowMark = "read from the row";

    /// <summary>Enough grains that every node of a small cluster has some.</summary>
    public static readonly string[] Grains = [.. Enumerable.Range(0, 64).Select(i => $"grain {i}")];

    /// <summary>Writes over the current version, and returns what a read must then give. Null clears.</summary>
    public static async Task<Stored> SetAsync(this TestNode node, string grain, string text)
    {
        var current = await node.ReadAsync(grain);
        if (text is null)
        {
            Assert.True((await node.ClearAsync(grain, current.Version)).Succeeded);
            return Stored.Absent;
        }

        var result = await node.WriteAsync(grain, text, current.Version);
        Assert.True(result.Succeeded);
        return new Stored(text, result.Version.Value);
    }

    public static Task<Stored[]> SetAllAsync(this TestNode node, string text) =>
        Task.WhenAll(Grains.Select(grain => node.SetAsync(grain, text)));

    public static Task<Stored[]> ReadAllAsync(this TestNode node) => Task.WhenAll(Grains.Select(node.ReadAsync));

    public static bool HasLogged(this TestNode node, LogLevel level, string words) =>
        node.Log.Entries.Any(entry => entry.Level == level && entry.Text.Contains(words, StringComparison.Ordinal));

    /// <summary>Lets time pass in which a node works, so that what still waits afterwards is not only slow.</summary>
    public static Task UntilRenewedAsync(this TestNode node, int times)
    {
        var commits = node.Session.Commits;
        var position = commits.Committed.Position + times;
        return Gate.UntilAsync(() => commits.Committed.Position >= position);
    }

    public static Task WaitForRowsAsync(this TestDatabase database) =>
        database.ExecuteAsync("SELECT f2.wait_for_rows($1)", Gate.Patience);

    /// <summary>The state of a grain as SQL shows it.</summary>
    public static async Task<Stored> ReadRowAsync(this TestDatabase database, string grain)
    {
        const string Query = "SELECT convert_from(payload, 'UTF8'), version FROM f2.state WHERE grain_key = $1";
        var rows = await database.QueryAsync(Query, row => new Stored(row.GetString(0), row.GetInt64(1)), grain);
        return rows.SingleOrDefault(Stored.Absent);
    }

    /// <summary>Changes every row behind its owner's back, so a read shows whether the cache answered.</summary>
    public static async Task MarkRowsAsync(this TestDatabase database)
    {
        await database.WaitForRowsAsync();
        await database.ExecuteAsync("UPDATE f2.state SET payload = convert_to($1, 'UTF8')", RowMark);
    }

    /// <summary>Whether a request calls one of the schema's functions.</summary>
    public static bool Calls(this SqlRequest request, string function) =>
        request.Sql.StartsWith($"SELECT * FROM \"f2\".{function}(", StringComparison.Ordinal);

    /// <summary>Whether a request commits a write of this text.</summary>
    public static bool Commits(this SqlRequest request, string text) =>
        request.Calls("commit_group") && request.Bytes.Span.IndexOf(Encoding.UTF8.GetBytes(text)) >= 0;

    /// <summary>How many groups of a session the journal has.</summary>
    public static Task<long> CountGroupsAsync(this TestDatabase database, Guid session) =>
        database.ScalarAsync<long>("SELECT count(*) FROM f2.journal WHERE session = $1", session);

    public static Task<long> CountPartitionsAsync(this TestDatabase database, Guid session) =>
        database.ScalarAsync<long>("SELECT count(*) FROM f2.partition WHERE owner = $1", session);
}
