using System.Diagnostics.CodeAnalysis;
using System.Net;
using System.Net.Sockets;

namespace F2.TestServers;

/// <summary>One client's connection through a <see cref="TcpProxy"/>, with a thread for each direction.</summary>
[SuppressMessage("Design", "CA1001", Justification = "Run and Reset close the sockets. The token source has no timer.")]
internal sealed class ProxiedConnection(
    Socket client,
    DnsEndPoint target,
    TimeSpan delayEachWay,
    ManualResetEventSlim flowing,
    Interceptions interceptions
)
{
    private const int BufferBytes = 64 * 1024;

    private readonly Socket _server = new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
    private readonly CancellationTokenSource _reset = new();
    private volatile DroppedReply? _dropped;

    public int PortAtServer { get; private set; }

    public static bool IsDisconnection(Exception exception) =>
        exception is IOException or SocketException or ObjectDisposedException or OperationCanceledException;

    /// <summary>Returns when both directions have ended.</summary>
    public void Run()
    {
        if (!TryConnect())
        {
            Reset();
            return;
        }

        var toServer = new Wire(_server, delayEachWay, flowing, _reset.Token);
        var toClient = new Wire(client, delayEachWay, flowing, _reset.Token);
        var replies = Threads.Start("Proxy replies", () => Pump(toClient, () => ForwardReplies(toClient)));
        Pump(toServer, () => ForwardRequests(toServer, toClient));
        replies.Join();
        client.Dispose();
        _server.Dispose();
    }

    public void Reset()
    {
        _reset.Cancel();

        // A close that may not linger sends a reset.
        client.Close(timeout: 0);
        _server.Close(timeout: 0);
    }

    private static void Pump(Wire wire, Action forward)
    {
        try
        {
            forward();
        }
        catch (Exception exception) when (IsDisconnection(exception))
        {
            // Ending the wire passes the disconnection on.
        }

        wire.End();
    }

    private bool TryConnect()
    {
        try
        {
            flowing.Wait(_reset.Token);
            client.NoDelay = true;
            _server.NoDelay = true;
            _server.Connect(Dns.GetHostAddresses(target.Host, target.AddressFamily)[0], target.Port);
            PortAtServer = ((IPEndPoint)_server.LocalEndPoint!).Port;
            return true;
        }
        catch (Exception exception) when (IsDisconnection(exception))
        {
            return false;
        }
    }

    private void ForwardRequests(Wire toServer, Wire toClient)
    {
        using var stream = new BufferedStream(new NetworkStream(client), BufferBytes);
        var reader = new RequestReader(stream);
        long repliesAskedFor = 0;
        while (true)
        {
            var request = reader.Read();
            if (request.AsksForEncryption)
            {
                toClient.Send(Protocol.NoEncryption);
                continue;
            }

            if (request.GetsReadyForQuery)
            {
                repliesAskedFor++;
            }

            Forward(request, repliesAskedFor, toServer);
        }
    }

    private void Forward(SqlRequest request, long replyNumber, Wire toServer)
    {
        var bytes = request.Bytes.Span;
        var interception = _dropped is null ? interceptions.TakeFor(request, this) : null;
        if (interception?.Fault is Fault.HoldBeforeSync)
        {
            // A Sync message is only a header. While this thread waits, it cannot pass on the client's close.
            toServer.Send(bytes[..^Protocol.HeaderBytes]);
            interception.MarkReached();
            interception.WaitForRelease(_reset.Token);
            toServer.Send(bytes[^Protocol.HeaderBytes..]);
            return;
        }

        if (interception is not null)
        {
            _dropped = new DroppedReply(interception, replyNumber);
        }

        toServer.Send(bytes);
    }

    private void ForwardReplies(Wire toClient)
    {
        var buffer = new byte[BufferBytes];
        var replies = new ReplyCounter();
        while (_server.Receive(buffer) is > 0 and var count)
        {
            var bytes = buffer.AsSpan(0, count);
            replies.Scan(bytes);
            var dropped = _dropped;
            if (dropped is null)
            {
                toClient.Send(bytes);
            }
            else if (replies.Count >= dropped.Number)
            {
                FinishDropping(dropped.Interception);
            }
        }
    }

    private void FinishDropping(Interception interception)
    {
        if (interception.Fault is Fault.DropReplyAndReset)
        {
            Reset();
        }

        interception.MarkReached();
    }

    /// <summary>Replies are numbered, because a client may send a request before the last has its reply.</summary>
    private sealed record DroppedReply(Interception Interception, long Number);
}
