using System.Collections.Concurrent;
using F2.TestServers;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A statement commits, and its silo does not hear of that.</summary>
public sealed class LostReplyTests
{
    private const string Grain = "grain";
    private const string Text = "its reply is lost";

    [PostgreSqlFact]
    public async Task A_group_whose_reply_is_lost_is_in_the_journal_once_and_is_committed_once_more()
    {
        var database = await TestDatabase.CreateAsync();
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var site = new Site(database, proxy.ConnectionString);
        site.Cluster.Lease = Site.EndlessLease;
        site.Faults.Hold(call => call.Calls("trim_journal"));
        var sent = new ConcurrentQueue<object[]>();
        site.Faults.Link = RecordCommits;
        var node = await site.StartAsync();
        proxy.DropReply(request => request.Commits(Text));

        var written = await node.SetAsync(Grain, Text);

        Assert.Equal(2, sent.Count);
        Assert.Equal(sent.First(), sent.Last());
        Assert.Equal(1, await database.CountGroupsAsync(node.Session.Id));
        const string WasCommittedAgain = """
            SELECT NOT s.xmin = j.xmin FROM f2.session s JOIN f2.journal j ON j.position = s.position
            """;
        Assert.True(await database.ScalarAsync<bool>(WasCommittedAgain));
        Assert.Equal(written, await node.ReadAsync(Grain));

        Task RecordCommits(StatementCall call)
        {
            if (call.CommitsWrites)
            {
                sent.Enqueue(call.Arguments);
            }

            return call.Deliver();
        }
    }

    [PostgreSqlFact]
    public async Task A_write_completes_although_its_connection_stays_open_and_silent()
    {
        var database = await TestDatabase.CreateAsync();
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var site = new Site(database, proxy.ConnectionString, isDirect: true);
        var node = await site.StartWithShortLeaseAsync();
        var session = node.Session;
        var dropped = proxy.DropReply(request => request.Commits(Text), keepOpen: true);

        var written = await node.SetAsync(Grain, Text);

        await dropped.Reached;
        await database.WaitForRowsAsync();
        Assert.Equal(written, await database.ReadRowAsync(Grain));
        Assert.Same(session, node.Session);
    }

    [PostgreSqlFact]
    public async Task Every_kind_of_statement_may_be_carried_out_twice()
    {
        await using var site = await Site.CreateAsync();
        var repeated = new ConcurrentDictionary<(TestNode, string), bool>();
        site.Faults.Link = LoseFirstReplyAsync;

        await Journey.RunAsync(site);

        async Task LoseFirstReplyAsync(StatementCall call)
        {
            await call.Deliver();
            if (repeated.TryAdd((call.From, call.Sql), true))
            {
                throw new IOException("The reply is lost.");
            }
        }
    }
}
