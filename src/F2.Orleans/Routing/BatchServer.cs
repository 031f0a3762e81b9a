using System.Collections.Concurrent;
using F2.Orleans.Messaging;
using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>
/// Carries out other silos' batches, each once. Orleans never expires these messages, so one that its caller gave up on
/// can still arrive. It changes nothing once that caller has said so or is dead, or once its deadline has passed.
/// </summary>
internal sealed class BatchServer(
    IPartitions partitions,
    ParcelShelf shelf,
    IMembership membership,
    NodeSettings settings
)
{
    private readonly ConcurrentDictionary<SiloAddress, Caller> _callers = new();

    public Task<Outcome[]> ExecuteAsync(Batch batch)
    {
        // Its grains may be writing from another silo by now.
        if (membership.IsDead(batch.Caller))
        {
            return Unanswered(batch.Operations.Length);
        }

        var caller = _callers.GetOrAdd(batch.Caller, static _ => new Caller());
        RunningBatch? running;
        lock (caller)
        {
            caller.NoteEnded(batch.OldestAwaited, batch.Ended ?? []);
            if (caller.HasEnded(batch.Id))
            {
                return Unanswered(batch.Operations.Length);
            }

            if (!caller.Batches.TryGetValue(batch.Id, out running))
            {
                running = new RunningBatch(batch, partitions, shelf, settings);
                caller.Batches[batch.Id] = running;
            }
        }

        return running.ReplyAsync([.. Enumerable.Range(0, batch.Operations.Length)]);
    }

    public Task<Outcome[]> CollectAsync(BatchQuery query)
    {
        RunningBatch? running = null;
        if (_callers.TryGetValue(query.Caller, out var caller))
        {
            lock (caller)
            {
                running = caller.Batches.GetValueOrDefault(query.Id);
            }
        }

        return running?.ReplyAsync(query.Indexes) ?? Unanswered(query.Indexes.Length);
    }

    /// <summary>The batches whose outcomes are kept.</summary>
    public int CountBatches()
    {
        var count = 0;
        foreach (var caller in _callers.Values)
        {
            lock (caller)
            {
                count += caller.Batches.Count;
            }
        }

        return count;
    }

    /// <summary>
    /// Drops the outcomes that nobody can be waiting for any more. Only a caller's next batch says that it has them,
    /// and none may come. Which batches have ended is kept, since copies may still arrive.
    /// </summary>
    public void DropUnused()
    {
        foreach (var caller in _callers.Values)
        {
            lock (caller)
            {
                var unused = caller.Batches.Where(batch => batch.Value.Age > settings.LongestCall);
                caller.NoteEnded(oldestAwaited: 0, [.. unused.Select(batch => batch.Key)]);
            }
        }
    }

    private static Task<Outcome[]> Unanswered(int count) =>
        Task.FromResult(Enumerable.Repeat(new Outcome(OutcomeKind.Unanswered), count).ToArray());

    /// <summary>What is known of one silo's batches.</summary>
    private sealed class Caller
    {
        private readonly SortedSet<long> _ended = [];
        private long _oldestAwaited;

        /// <summary>The batches that have come and have not ended.</summary>
        public Dictionary<long, RunningBatch> Batches { get; } = [];

        public bool HasEnded(long id) => id < _oldestAwaited || _ended.Contains(id);

        public void NoteEnded(long oldestAwaited, long[] ended)
        {
            _oldestAwaited = Math.Max(_oldestAwaited, oldestAwaited);
            _ended.UnionWith(ended);
            while (_ended.Count > 0 && _ended.Min < _oldestAwaited)
            {
                _ended.Remove(_ended.Min);
            }

            foreach (var (id, batch) in Batches)
            {
                if (HasEnded(id))
                {
                    batch.Abandon();
                    Batches.Remove(id);
                }
            }
        }
    }
}
