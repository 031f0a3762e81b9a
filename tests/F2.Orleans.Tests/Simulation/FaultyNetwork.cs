using System.Collections.Concurrent;
using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.Simulation;

/// <summary>Delays, loses and repeats messages. A message that its sender has given up on may still arrive.</summary>
internal sealed class FaultyNetwork(int seed)
{
    private const int MaxDelayMs = 200;
    private const int MaxLatenessMs = 600;
    private const int MaxOutageMs = 400;

    private readonly Random _random = new(seed);
    private readonly ConcurrentDictionary<(SimulatedNode, SimulatedNode), long> _brokenUntil = new();

    private enum Fault
    {
        Delay,
        LoseRequest,
        LoseReply,
        Repeat,
        ArriveLate,

        /// <summary>The same, for all messages in this direction for a while.</summary>
        BreakLink,
    }

    /// <summary>The share of messages that meet a fault.</summary>
    public double FaultRate { get; set; }

    /// <summary>A silo whose messages, in both directions, all come after their senders have given up.</summary>
    public SimulatedNode? CutOff { get; set; }

    public async Task CarryAsync(Message message)
    {
        switch (ChooseFault(message))
        {
            case null:
                await message.Deliver();
                break;
            case Fault.Delay:
                await Task.Delay(Next(MaxDelayMs));
                await message.Deliver();
                break;
            case Fault.LoseRequest:
                throw new TimeoutException();
            case Fault.LoseReply:
                await message.Deliver();
                throw new TimeoutException();
            case Fault.Repeat:
                _ = DeliverLateAsync(message);
                await message.Deliver();
                break;
            case Fault.BreakLink:
                _brokenUntil[(message.From, message.To)] = Environment.TickCount64 + Next(MaxOutageMs);
                goto case Fault.ArriveLate;
            case Fault.ArriveLate:
                _ = DeliverLateAsync(message);
                throw new SiloUnavailableException();
        }
    }

    private Fault? ChooseFault(Message message)
    {
        var isBroken = Environment.TickCount64 < _brokenUntil.GetValueOrDefault((message.From, message.To));
        if (isBroken || message.From == CutOff || message.To == CutOff)
        {
            return Fault.ArriveLate;
        }

        var faults = Enum.GetValues<Fault>();
        return Next(1000) < 1000 * FaultRate ? faults[Next(faults.Length)] : null;
    }

    private async Task DeliverLateAsync(Message message)
    {
        await Task.Delay(Next(MaxLatenessMs));
        await message.Deliver().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private int Next(int limit)
    {
        lock (_random)
        {
            return _random.Next(limit);
        }
    }
}
