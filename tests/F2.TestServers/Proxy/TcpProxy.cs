using System.Net;
using System.Net.Sockets;
using Npgsql;

namespace F2.TestServers;

/// <summary>
/// A network between clients and PostgreSQL that can be slow, or can fail at a chosen request. It listens on loopback.
/// It has to read the requests, so it declines encryption.
/// </summary>
public sealed class TcpProxy : IDisposable
{
    private readonly ReservedPort _port = ReservedPort.Take();
    private readonly Socket _listener = new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
    private readonly ManualResetEventSlim _flowing = new(initialState: true);
    private readonly Interceptions _interceptions = new();
    private readonly TimeSpan _delayEachWay;
    private readonly Lock _lock = new();
    private readonly HashSet<ProxiedConnection> _connections = [];
    private DnsEndPoint _target;
    private bool _isCut;
    private volatile bool _disposed;

    /// <param name="target">A connection string of the server.</param>
    /// <param name="delayEachWay">How long bytes take in each direction. A round trip takes twice as long.</param>
    public TcpProxy(string target, TimeSpan delayEachWay = default)
    {
        _target = AddressOf(target);
        _delayEachWay = delayEachWay;
        ConnectionString = Loopback.Redirect(target, Port);
        _listener.Bind(new IPEndPoint(IPAddress.Loopback, Port));
        _listener.Listen();
        Threads.Start("Proxy listener", Accept);
    }

    public int Port => _port.Number;

    /// <summary>The connection string that the proxy was made with, but through the proxy.</summary>
    public string ConnectionString { get; }

    /// <summary>Sends new connections to the host and port of another connection string. Open ones stay.</summary>
    public void Retarget(string target)
    {
        lock (_lock)
        {
            _target = AddressOf(target);
        }
    }

    /// <summary>Resets every open connection, and every new one until <see cref="Heal"/>.</summary>
    public void Cut()
    {
        lock (_lock)
        {
            _isCut = true;
            foreach (var connection in _connections)
            {
                connection.Reset();
            }
        }
    }

    /// <summary>
    /// Accepts connections but forwards nothing, not even a close. As with TCP over a broken network, what was sent
    /// meanwhile arrives after <see cref="Heal"/>. To lose it instead, call <see cref="Cut"/> before healing.
    /// </summary>
    public void Blackhole() => _flowing.Reset();

    /// <summary>Ends <see cref="Cut"/> and <see cref="Blackhole"/>.</summary>
    public void Heal()
    {
        lock (_lock)
        {
            _isCut = false;
        }

        _flowing.Set();
    }

    /// <summary>Lets the server finish the next request that matches, and keeps the reply from the client.</summary>
    /// <param name="which">Chooses the request.</param>
    /// <param name="keepOpen">Whether the connection then stays open and silent. If not, it is reset.</param>
    public Interception DropReply(Func<SqlRequest, bool> which, bool keepOpen = false) =>
        _interceptions.Add(keepOpen ? Fault.DropReply : Fault.DropReplyAndReset, which);

    /// <summary>
    /// Forwards the next request that matches without its final Sync message. The server runs the statements but does
    /// not commit, so it keeps their locks. Its connection stays open even if the client closes its own.
    /// </summary>
    public Interception HoldBeforeSync(Func<SqlRequest, bool> which) =>
        _interceptions.Add(Fault.HoldBeforeSync, request => request.EndsWithSync && which(request));

    public void Dispose()
    {
        _disposed = true;
        Cut();
        _listener.Dispose();
        _port.Dispose();
    }

    private static DnsEndPoint AddressOf(string connectionString)
    {
        var settings = new NpgsqlConnectionStringBuilder(connectionString);
        return new DnsEndPoint(settings.Host ?? "", settings.Port, AddressFamily.InterNetwork);
    }

    private void Accept()
    {
        try
        {
            while (true)
            {
                Admit(_listener.Accept());
            }
        }
        catch (Exception exception) when (_disposed && exception is SocketException or ObjectDisposedException)
        {
            // Closing the listener is how disposal ends this thread.
        }
    }

    private void Admit(Socket client)
    {
        lock (_lock)
        {
            var connection = new ProxiedConnection(client, _target, _delayEachWay, _flowing, _interceptions);
            if (_isCut)
            {
                connection.Reset();
                return;
            }

            _connections.Add(connection);
            Threads.Start("Proxy requests", () => Serve(connection));
        }
    }

    private void Serve(ProxiedConnection connection)
    {
        connection.Run();
        lock (_lock)
        {
            _connections.Remove(connection);
        }
    }
}
