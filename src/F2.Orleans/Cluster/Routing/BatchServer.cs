using System.Collections.Concurrent;

namespace F2.Orleans.Cluster.Routing;

/// <summary>
/// Carries out other silos' batches. Orleans never expires these messages, so one that its caller gave up on can still arrive.
/// Once a caller has said so, such a batch is refused, or has ended, before any later one starts. It cannot undo what came after it.
/// </summary>
internal sealed class BatchServer(LocalPartitions partitions)
{
    // With the largest value on top, a reply stays below Orleans' limit on a message.
    private const int MaxReplyBytes = 16 << 20;

    private readonly ConcurrentDictionary<SiloAddress, Caller> _callers = new();

    public Task<Outcome[]> ExecuteAsync(Batch batch)
    {
        var caller = _callers.GetOrAdd(batch.Caller, static _ => new Caller());
        lock (caller)
        {
            caller.OldestAwaited = Math.Max(caller.OldestAwaited, batch.OldestAwaited);
            if (batch.Id < caller.OldestAwaited)
            {
                return Task.FromResult(new Outcome[batch.Operations.Length]);
            }

            caller.Batches.RemoveAll(known => known.Id < caller.OldestAwaited && known.Outcomes.IsCompleted);
            if (caller.Batches.Find(known => known.Id == batch.Id).Outcomes is not { } outcomes)
            {
                var abandoned = Task.WhenAll(caller.Batches.Where(known => known.Id < caller.OldestAwaited).Select(known => known.Outcomes));
                caller.Batches.Add((batch.Id, outcomes = RunAsync(abandoned, batch.Operations)));
            }

            return outcomes;
        }
    }

    public void Forget(SiloAddress silo) => _callers.TryRemove(silo, out _);

    private async Task<Outcome[]> RunAsync(Task abandoned, Operation[] operations)
    {
        await abandoned.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
        var outcomes = await Task.WhenAll(Array.ConvertAll(operations, RunAsync)).ConfigureAwait(false);
        for (int i = 0, bytes = 0; i < outcomes.Length; bytes += outcomes[i++].Value.Length)
        {
            outcomes[i] = bytes > MaxReplyBytes && operations[i].Kind == OperationKind.Read ? default : outcomes[i];
        }

        return outcomes;
    }

    private async Task<Outcome> RunAsync(Operation operation)
    {
        try
        {
            return partitions.TryEnter(operation.Partition, operation.Epoch) ? await partitions.RunAsync(operation, default).ConfigureAwait(false) : default;
        }
        catch (ObjectDisposedException)
        {
            return new Outcome(OutcomeKind.Unanswered);
        }
        catch (Exception exception)
        {
            return new Outcome(OutcomeKind.Failed, Failure: exception);
        }
    }

    private sealed class Caller
    {
        public long OldestAwaited { get; set; }

        public List<(long Id, Task<Outcome[]> Outcomes)> Batches { get; } = [];
    }
}
