namespace F2.Storage.Tests.Concurrency;

/// <summary>One completed call on one key. A state is a version, or 0 for absent.</summary>
/// <param name="Start">A time before the call.</param>
/// <param name="End">A time after it.</param>
/// <param name="Saw">The state that the result says the key had, or null if it does not say.</param>
/// <param name="Left">The state that the call left, or null if it changed nothing.</param>
internal readonly record struct Call(long Start, long End, long? Saw, long? Left);

/// <summary>
/// Searches for one order of a key's calls that respects real time, and in which each call sees what the last one left.
/// </summary>
internal static class Linearizability
{
    /// <param name="threads">Each thread's calls, in its own order.</param>
    public static bool Holds(IReadOnlyList<IReadOnlyList<Call>> threads)
    {
        HashSet<string> tried = [];
        Stack<(int[] Done, long State)> open = new([(new int[threads.Count], 0)]);
        while (open.TryPop(out var at))
        {
            var next = Enumerable
                .Range(0, threads.Count)
                .Where(thread => at.Done[thread] < threads[thread].Count)
                .Select(thread => (Thread: thread, Call: threads[thread][at.Done[thread]]))
                .ToList();
            if (next.Count == 0)
            {
                return true;
            }

            var firstEnd = next.Min(pending => pending.Call.End);
            foreach (
                var (thread, call) in next.Where(pending =>
                    pending.Call.Start < firstEnd && (pending.Call.Saw ?? at.State) == at.State
                )
            )
            {
                int[] done = [.. at.Done];
                done[thread]++;
                if (tried.Add($"{string.Join(',', done)} {call.Left ?? at.State}"))
                {
                    open.Push((done, call.Left ?? at.State));
                }
            }
        }

        return false;
    }
}
