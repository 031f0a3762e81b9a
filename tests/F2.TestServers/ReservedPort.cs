using System.Net;
using System.Net.Sockets;

namespace F2.TestServers;

/// <summary>
/// A loopback TCP port that no other test takes, even while its server is down. The lock is a UDP socket with the same
/// number: it holds across processes, and ends with this one.
/// </summary>
internal sealed class ReservedPort : IDisposable
{
    // Below Linux's ephemeral ports, and below those that the tests give to silos and to Redis.
    private const int First = 12_000;
    private const int Count = 8_000;

    private readonly Socket _lock;

    private ReservedPort(int number, Socket held)
    {
        Number = number;
        _lock = held;
    }

    public int Number { get; }

    public static ReservedPort Take()
    {
        var offset = Random.Shared.Next(Count);
        for (var i = 0; i < Count; i++)
        {
            var number = First + ((offset + i) % Count);
            var held = new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp);
            using var probe = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
            if (TryBind(held, number) && TryBind(probe, number))
            {
                return new ReservedPort(number, held);
            }

            held.Dispose();
        }

        throw new IOException($"Every loopback port from {First} to {First + Count - 1} is in use.");
    }

    public void Dispose() => _lock.Dispose();

    private static bool TryBind(Socket socket, int port)
    {
        try
        {
            socket.Bind(new IPEndPoint(IPAddress.Loopback, port));
            return true;
        }
        catch (SocketException exception) when (exception.SocketErrorCode == SocketError.AddressAlreadyInUse)
        {
            return false;
        }
    }
}
