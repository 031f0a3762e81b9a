using System.Diagnostics;
using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace F2.TestServers;

/// <summary>
/// One direction of a connection. Bytes arrive in order, each after the delay, and only while the network flows. What
/// is sent to a peer that has gone is lost, as on a real network.
/// </summary>
internal sealed class Wire
{
    private const int TimerSlackOption = 29;

    private readonly Socket _destination;
    private readonly TimeSpan _delay;
    private readonly ManualResetEventSlim _flowing;
    private readonly CancellationToken _reset;
    private readonly Thread? _carrier;

    // A monitor guards it, because the concurrent collections spin, and a benchmark would be charged for that.
    private readonly Queue<Packet> _inFlight = new();

    public Wire(Socket destination, TimeSpan delay, ManualResetEventSlim flowing, CancellationToken reset)
    {
        _destination = destination;
        _delay = delay;
        _flowing = flowing;
        _reset = reset;
        _carrier = delay > TimeSpan.Zero ? Threads.Start("Proxy delay", Carry) : null;
    }

    /// <summary>Sending no bytes closes the direction, just as receiving none means that it is closed.</summary>
    public void Send(ReadOnlySpan<byte> bytes)
    {
        if (_carrier is null)
        {
            Deliver(bytes);
            return;
        }

        var packet = new Packet(Stopwatch.GetTimestamp(), bytes.ToArray());
        lock (_inFlight)
        {
            _inFlight.Enqueue(packet);
            Monitor.Pulse(_inFlight);
        }
    }

    /// <summary>Closes the direction, and returns when all that was sent has arrived or is lost.</summary>
    public void End()
    {
        Send([]);
        _carrier?.Join();
    }

    // Thread.Sleep and Task.Delay count whole milliseconds.
    [DllImport("libc", EntryPoint = "usleep")]
    private static extern int SleepMicroseconds(uint microseconds);

    [DllImport("libc", EntryPoint = "prctl")]
    private static extern int SetThreadOption(int option, nuint value);

    private void Carry()
    {
        // Otherwise Linux lets each sleep run 50 microseconds over.
        _ = SetThreadOption(TimerSlackOption, 1);

        Packet packet;
        do
        {
            packet = TakeNext();
            SleepUntilDue(packet);
            Deliver(packet.Bytes);
        } while (packet.Bytes.Length > 0);
    }

    private Packet TakeNext()
    {
        lock (_inFlight)
        {
            while (_inFlight.Count == 0)
            {
                Monitor.Wait(_inFlight);
            }

            return _inFlight.Dequeue();
        }
    }

    private void SleepUntilDue(Packet packet)
    {
        // A signal can end a sleep early.
        while (true)
        {
            var left = _delay - Stopwatch.GetElapsedTime(packet.SentAt);
            if (left <= TimeSpan.Zero)
            {
                return;
            }

            _ = SleepMicroseconds((uint)Math.Ceiling(left.TotalMicroseconds));
        }
    }

    private void Deliver(ReadOnlySpan<byte> bytes)
    {
        try
        {
            _flowing.Wait(_reset);
            if (bytes.IsEmpty)
            {
                _destination.Shutdown(SocketShutdown.Send);
            }
            else
            {
                _destination.Send(bytes);
            }
        }
        catch (Exception exception) when (ProxiedConnection.IsDisconnection(exception))
        {
            // The thread that reads from this peer notices too, and ends the other direction.
        }
    }

    private readonly record struct Packet(long SentAt, byte[] Bytes);
}
