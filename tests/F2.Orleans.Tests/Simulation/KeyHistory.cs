using System.Diagnostics;

namespace F2.Orleans.Tests.Simulation;

/// <summary>One call on one key. A state is the number of the value that the key has, or 0 for absent.</summary>
/// <param name="Description">What was asked and answered, for whoever reads a failure.</param>
/// <param name="Start">A time before the call.</param>
/// <param name="End">A time after which it has no effect.</param>
/// <param name="Apply">
/// The states that the call can leave behind a given one: none if its result rules that one out.
/// </param>
/// <param name="IsOptional">Whether it may have had no effect at all.</param>
internal sealed record Call(
    string Description,
    long Start,
    long End,
    Func<long, IEnumerable<long>> Apply,
    bool IsOptional = false
);

/// <summary>Collects the calls on one key, and checks that they are linearizable.</summary>
internal sealed class KeyHistory
{
    public const long Never = long.MaxValue;

    private readonly List<Call> _calls = [];

    public static long Now => Stopwatch.GetTimestamp();

    public void Add(Call call)
    {
        lock (_calls)
        {
            _calls.Add(call);
        }
    }

    /// <summary>
    /// Goes through the starts and ends in order, and keeps every way in which the calls so far could have taken
    /// effect. Returns null, or the calls up to the first one that leaves no such way.
    /// </summary>
    public string? FindViolation()
    {
        var starts = _calls.Select(call => (Time: call.Start, IsEnd: false, Call: call));
        var ends = _calls.Where(call => call.End != Never).Select(call => (Time: call.End, IsEnd: true, Call: call));
        var running = new Call?[64];
        HashSet<Possibility> possible = [new(State: 0, Applied: 0)];
        foreach (var (time, isEnd, call) in starts.Concat(ends).OrderBy(step => (step.Time, step.IsEnd)))
        {
            if (!isEnd)
            {
                running[Array.IndexOf(running, null)] = call;
                continue;
            }

            var slot = Array.FindIndex(running, other => ReferenceEquals(other, call));
            var bit = 1UL << slot;
            possible =
            [
                .. ApplyInEveryOrder(possible, running)
                    .Where(way => call.IsOptional || (way.Applied & bit) != 0)
                    .Select(way => way with { Applied = way.Applied & ~bit }),
            ];
            running[slot] = null;
            if (possible.Count == 0)
            {
                return Describe(call, time);
            }
        }

        return null;
    }

    private static HashSet<Possibility> ApplyInEveryOrder(HashSet<Possibility> possible, Call?[] running)
    {
        Stack<Possibility> open = new(possible);
        while (open.TryPop(out var way))
        {
            for (var slot = 0; slot < running.Length; slot++)
            {
                var bit = 1UL << slot;
                if (running[slot] is not { } call || (way.Applied & bit) != 0)
                {
                    continue;
                }

                foreach (var state in call.Apply(way.State))
                {
                    var next = new Possibility(state, way.Applied | bit);
                    if (possible.Add(next))
                    {
                        open.Push(next);
                    }
                }
            }
        }

        return possible;
    }

    private string Describe(Call impossible, long time)
    {
        var recent = _calls.Where(call => call.Start <= time).OrderBy(call => call.Start).TakeLast(12);
        var lines = recent.Select(call => $"  {Relative(call.Start)} to {Relative(call.End)}: {call.Description}");
        return $"No order explains '{impossible.Description}'. The last calls:\n{string.Join('\n', lines)}";

        string Relative(long other) =>
            other == Never ? "no end" : $"{Stopwatch.GetElapsedTime(time, other).TotalMilliseconds:0.0} ms";
    }

    /// <param name="State">The key's state.</param>
    /// <param name="Applied">A bit for each running call that has taken effect.</param>
    private readonly record struct Possibility(long State, ulong Applied);
}
