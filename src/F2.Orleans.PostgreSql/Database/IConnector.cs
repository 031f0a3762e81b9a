namespace F2.Orleans.PostgreSql.Database;

/// <summary>All that this mode needs of PostgreSQL, so that tests can put a faulty network before it.</summary>
internal interface IConnector : IAsyncDisposable
{
    /// <summary>Names the server, the database and the schema for people. It never has the password.</summary>
    string Description { get; }

    /// <summary>How long a new connection may wait for hosts that are gone, before it tries the last one.</summary>
    TimeSpan SearchTime => TimeSpan.Zero;

    /// <summary>
    /// Makes sure that later connections are new ones, because the primary may be another server now.
    /// </summary>
    void ClearPool() { }

    /// <summary>The connection is opened by its first statement.</summary>
    IConnection CreateConnection();
}

/// <summary>Runs one statement at a time. After a failure it is only disposed.</summary>
internal interface IConnection : IAsyncDisposable
{
    /// <summary>Returns only once the statement is committed, on the synchronous standby too.</summary>
    Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken);
}
