using System.Collections.Concurrent;

namespace F2.Orleans.Tests.Simulation;

/// <summary>Delays, loses and repeats messages. A message that its sender has given up on may still arrive.</summary>
/// <param name="seed">Fixes the faults.</param>
/// <param name="maxLatenessMs">How long after that it may arrive.</param>
internal sealed class FaultyNetwork(int seed, int maxLatenessMs)
{
    private const int MaxDelayMs = 200;
    private const int MaxOutageMs = 400;

    private readonly Random _random = new(seed);
    private readonly ConcurrentDictionary<(object From, object To), long> _brokenUntil = new();
    private int _late;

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
    public object? CutOff { get; set; }

    /// <summary>Whether a message that nobody waits for is still on its way.</summary>
    public bool HasLateMessages => Volatile.Read(ref _late) > 0;

    public async Task CarryAsync(object from, object to, Func<Task> deliver)
    {
        switch (ChooseFault(from, to))
        {
            case null:
                await deliver();
                break;
            case Fault.Delay:
                await Task.Delay(Next(MaxDelayMs));
                await deliver();
                break;
            case Fault.LoseRequest:
                throw new TimeoutException();
            case Fault.LoseReply:
                await deliver();
                throw new TimeoutException();
            case Fault.Repeat:
                _ = DeliverLateAsync(deliver);
                await deliver();
                break;
            case Fault.BreakLink:
                _brokenUntil[(from, to)] = Environment.TickCount64 + Next(MaxOutageMs);
                goto case Fault.ArriveLate;
            case Fault.ArriveLate:
                _ = DeliverLateAsync(deliver);
                throw new SiloUnavailableException();
        }
    }

    private Fault? ChooseFault(object from, object to)
    {
        var isBroken = Environment.TickCount64 < _brokenUntil.GetValueOrDefault((from, to));
        if (isBroken || from == CutOff || to == CutOff)
        {
            return Fault.ArriveLate;
        }

        var faults = Enum.GetValues<Fault>();
        return Next(1000) < 1000 * FaultRate ? faults[Next(faults.Length)] : null;
    }

    private async Task DeliverLateAsync(Func<Task> deliver)
    {
        Interlocked.Increment(ref _late);
        await Task.Delay(Next(maxLatenessMs));
        await deliver().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Interlocked.Decrement(ref _late);
    }

    private int Next(int limit)
    {
        lock (_random)
        {
            return _random.Next(limit);
        }
    }
}
