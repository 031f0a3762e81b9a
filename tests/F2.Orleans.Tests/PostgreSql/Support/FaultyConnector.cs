using F2.Orleans.PostgreSql.Database;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>
/// A statement on its way to the real PostgreSQL. <paramref name="Deliver"/> can be run any number of times, at any
/// time, also after its node has given up on it or has crashed.
/// </summary>
internal sealed record StatementCall(TestNode From, string Sql, object[] Arguments, Func<Task> Deliver)
{
    public bool Calls(string function) => Sql.Contains($"@schema.{function}(", StringComparison.Ordinal);

    /// <summary>Whether it commits writes, and is not only a heartbeat.</summary>
    public bool CommitsWrites => Calls("commit_group") && Arguments[^1] is not null;
}

/// <summary>Passes each statement of a node through <see cref="NodeCluster.Link"/>.</summary>
internal sealed class FaultyConnector(NodeCluster cluster, TestNode node, IConnector real) : IConnector, IConnection
{
    public string Description => real.Description;

    public IConnection CreateConnection() => this;

    public async Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
    {
        await Task.Yield();
        ThrowIfCrashed();
        var reply = new TaskCompletionSource<T>();
        var call = new StatementCall(node, statement.Sql, statement.Arguments, DeliverAsync);
        await cluster.Link(call).WaitAsync(cancellationToken);
        ThrowIfCrashed();
        return await reply.Task.WaitAsync(cancellationToken);

        async Task DeliverAsync()
        {
            await using var connection = real.CreateConnection();
            reply.TrySetResult(await connection.RunAsync(statement, CancellationToken.None));
        }
    }

    /// <summary>The cluster disposes the real connector, since statements may outlive their node.</summary>
    public ValueTask DisposeAsync() => ValueTask.CompletedTask;

    private void ThrowIfCrashed()
    {
        if (!node.IsAlive)
        {
            throw new IOException("The node has crashed.");
        }
    }
}
