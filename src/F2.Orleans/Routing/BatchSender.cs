using F2.Orleans.Messaging;
using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>
/// Sends calls to one silo in batches. A lone call goes at once, and calls that come while the link is busy go
/// together.
/// </summary>
internal sealed class BatchSender(
    IBatchCalls silo,
    SiloAddress self,
    NodeSettings settings,
    Func<long> nextBatchId,
    Action<Exception> onFailure
) : IThreadPoolWorkItem
{
    private const int MaxBatchesInFlight = 4;
    private const int MaxBatchCalls = 256;
    private const int MaxBatchBytes = 1 << 20;
    private const int JustNowMs = 20;

    private readonly Lock _gate = new();
    private readonly Queue<Call> _waiting = new();

    // The batches that still have a call without an outcome.
    private readonly SortedSet<long> _awaited = [];

    // The batches that are no longer awaited, as long as the silo may not know that.
    private readonly List<long> _ended = [];

    // The batches that have had no reply at all.
    private int _inFlight;
    private bool _isScheduled;
    private long _answeredAt;

    public bool HasJustAnswered => Environment.TickCount64 - Volatile.Read(ref _answeredAt) < JustNowMs;

    /// <param name="operation">A call that fits in a message.</param>
    /// <param name="limit">The limit on that message.</param>
    /// <param name="deadline">See <see cref="Batch.Deadline"/>.</param>
    /// <param name="giveUpAt">The <see cref="SiloClock"/> by which this returns.</param>
    public async ValueTask<Outcome> SendAsync(Operation operation, MessageLimit limit, long deadline, long giveUpAt)
    {
        var call = new Call(operation, limit, deadline);
        lock (_gate)
        {
            _waiting.Enqueue(call);
            Schedule();
        }

        Task waiting = call.Task.WaitAsync(SiloClock.Until(giveUpAt));
        await waiting.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (!call.Task.IsCompleted)
        {
            lock (_gate)
            {
                call.GiveUp();
            }
        }

        return await call.Task.ConfigureAwait(false);
    }

    void IThreadPoolWorkItem.Execute() => _ = SendBatchAsync();

    /// <summary>
    /// A batch is formed on the pool's shared queue, behind the calls that are about to join it, and outside any
    /// grain's context.
    /// </summary>
    private void Schedule()
    {
        var canSend = _waiting.Count > 0 && _inFlight < MaxBatchesInFlight;
        if (canSend && !_isScheduled)
        {
            _isScheduled = true;
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }

    private async Task SendBatchAsync()
    {
        List<Call> calls;
        Batch batch;
        lock (_gate)
        {
            _isScheduled = false;
            calls = TakeCalls();
            if (calls.Count == 0)
            {
                return;
            }

            batch = NewBatch(calls);
            _inFlight++;
            Schedule();
        }

        var outcomes = await TryCallAsync(() => silo.ExecuteAsync(batch)).ConfigureAwait(false);
        EndFlight(batch, wasAnswered: outcomes is not null);

        int[] open = [.. Enumerable.Range(0, calls.Count)];
        while (outcomes is not null && HasPending(calls, open, outcomes))
        {
            open = Complete(calls, open, outcomes);
            var query = new BatchQuery(self, batch.Id, open);
            outcomes = await TryCallAsync(() => silo.CollectAsync(query)).ConfigureAwait(false);
        }

        // This comes first, so that a call that is tried again tells the silo to drop this try.
        End(batch);
        if (outcomes is not null)
        {
            Complete(calls, open, outcomes);
        }

        calls.ForEach(call => call.GiveUp());
    }

    private static bool HasPending(List<Call> calls, int[] open, Outcome[] outcomes)
    {
        for (var i = 0; i < open.Length; i++)
        {
            if (outcomes[i].Kind == OutcomeKind.Pending && !calls[open[i]].Task.IsCompleted)
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Completes the calls that have an outcome, and returns the indexes of the others.</summary>
    private static int[] Complete(List<Call> calls, int[] open, Outcome[] outcomes)
    {
        List<int> pending = [];
        for (var i = 0; i < open.Length; i++)
        {
            if (outcomes[i].Kind == OutcomeKind.Pending)
            {
                pending.Add(open[i]);
            }
            else
            {
                calls[open[i]].TrySetResult(outcomes[i]);
            }
        }

        return [.. pending];
    }

    private List<Call> TakeCalls()
    {
        List<Call> calls = [];
        var bytes = 0;
        while (calls.Count < MaxBatchCalls && _waiting.TryPeek(out var call))
        {
            var maxBytes = Math.Min(MaxBatchBytes, call.Limit.PayloadBytes);
            if (calls.Count > 0 && bytes + call.Operation.MessageBytes > maxBytes)
            {
                break;
            }

            _waiting.Dequeue();
            if (!call.Task.IsCompleted)
            {
                call.IsSent = true;
                calls.Add(call);
                bytes += call.Operation.MessageBytes;
            }
        }

        return calls;
    }

    private Batch NewBatch(List<Call> calls)
    {
        var id = nextBatchId();
        _awaited.Add(id);
        var oldest = _awaited.Min;
        _ended.RemoveAll(ended => ended < oldest);
        var limit = calls[0].Limit;
        return new Batch(
            self,
            id,
            OldestAwaited: oldest,
            [.. calls.Select(call => call.Operation)],
            Ended: [.. _ended],
            Deadline: calls.Min(call => call.Deadline),
            limit.HasParcels ? limit.MessageBytes : 0
        );
    }

    private void EndFlight(Batch batch, bool wasAnswered)
    {
        lock (_gate)
        {
            _inFlight--;
            if (wasAnswered)
            {
                _ended.RemoveAll(batch.Ended!.Contains);
            }

            // No more is sent to a silo that does not answer. These calls look for their owner again.
            while (!wasAnswered && _waiting.TryDequeue(out var unsent))
            {
                unsent.GiveUp();
            }

            Schedule();
        }
    }

    private void End(Batch batch)
    {
        lock (_gate)
        {
            _awaited.Remove(batch.Id);
            _ended.Add(batch.Id);
        }
    }

    /// <summary>Returns null if no reply comes. Whatever the failure, the message may have arrived.</summary>
    private async Task<Outcome[]?> TryCallAsync(Func<Task<Outcome[]>> call)
    {
        try
        {
            var outcomes = await Retries.OnTimeoutAsync(call, settings.CallTimeout).ConfigureAwait(false);
            Volatile.Write(ref _answeredAt, Environment.TickCount64);
            return outcomes;
        }
        catch (Exception exception)
        {
            onFailure(exception);
            return null;
        }
    }

    private sealed class Call(Operation operation, MessageLimit limit, long deadline)
        : TaskCompletionSource<Outcome>(TaskCreationOptions.RunContinuationsAsynchronously)
    {
        public Operation Operation => operation;

        public MessageLimit Limit => limit;

        public long Deadline => deadline;

        public bool IsSent { get; set; }

        /// <summary>Ends the call, unless it has an outcome already.</summary>
        public void GiveUp() => TrySetResult(new Outcome(IsSent ? OutcomeKind.Unanswered : OutcomeKind.NotHere));
    }
}
