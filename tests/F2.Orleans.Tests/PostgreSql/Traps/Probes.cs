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

    public static Task WaitForRowsAsync(this TestDatabase database) =>
        database.ExecuteAsync("SELECT f2.wait_for_rows($1)", Gate.Patience);

    /// <summary>The state of a grain as SQL shows it.</summary>
    public static async Task<Stored> ReadRowAsync(this TestDatabase database, string grain)
    {
        const string Query = "SELECT convert_from(payload, 'UTF8'), version FROM f2.state WHERE grain_key = $1";
        var rows = await database.QueryAsync(Query, row => new Stored(row.GetString(0), row.GetInt64(1)), grain);
        return rows.SingleOrDefault(Stored.Absent);
    }

    /// <summary>Changes every row behind its owner's back, so that a read shows whether the cache answered it.</summary>
    public static async Task MarkRowsAsync(this TestDatabase database)
    {
        await database.WaitForRowsAsync();
        await database.ExecuteAsync("UPDATE f2.state SET payload = convert_to($1, 'UTF8')", RowMark);
    }

    /// <summary>How many groups of a session the journal has.</summary>
    public static Task<long> CountGroupsAsync(this TestDatabase database, Guid session) =>
        database.ScalarAsync<long>("SELECT count(*) FROM f2.journal WHERE session = $1", session);

    public static Task<long> CountPartitionsAsync(this TestDatabase database, Guid session) =>
        database.ScalarAsync<long>("SELECT count(*) FROM f2.partition WHERE owner = $1", session);
}
