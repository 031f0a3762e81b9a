namespace F2.TestServers;

internal enum Fault
{
    DropReply,
    DropReplyAndReset,
    HoldBeforeSync,
}

/// <summary>A fault that waits in a <see cref="TcpProxy"/> for one request.</summary>
public sealed class Interception
{
    private readonly TaskCompletionSource _reached = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _released = new();
    private readonly Func<SqlRequest, bool> _which;
    private volatile ProxiedConnection? _connection;

    internal Interception(Fault fault, Func<SqlRequest, bool> which)
    {
        Fault = fault;
        _which = which;
    }

    /// <summary>
    /// Completes when a dropped reply has ended, so that its transaction is over. For a held request it completes when
    /// that has been forwarded, and the server may not have run it yet.
    /// </summary>
    public Task Reached => _reached.Task.WaitAsync(Wait.Patience);

    /// <summary>The <c>client_port</c> of the intercepted connection in <c>pg_stat_activity</c>.</summary>
    public int ClientPort => Connection.PortAtServer;

    internal Fault Fault { get; }

    private ProxiedConnection Connection =>
        _connection ?? throw new InvalidOperationException("No request has matched yet. Await Reached first.");

    /// <summary>Sends the Sync message of a held request, so that the server commits it if it still can.</summary>
    public void Release() => _released.TrySetResult();

    /// <summary>Resets the intercepted connection at both ends. The server rolls back a held request.</summary>
    public void Reset() => Connection.Reset();

    internal bool TryMatch(SqlRequest request, ProxiedConnection connection)
    {
        try
        {
            if (!_which(request))
            {
                return false;
            }
        }
        catch (Exception exception)
        {
            // On the proxy's thread it would end the process, and not only the test.
            _reached.TrySetException(exception);
            return false;
        }

        _connection = connection;
        return true;
    }

    internal void MarkReached() => _reached.TrySetResult();

    internal void WaitForRelease(CancellationToken reset) => _released.Task.Wait(reset);
}
