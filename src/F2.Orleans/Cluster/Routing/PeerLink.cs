using F2.Orleans.Cluster.Transport;

namespace F2.Orleans.Cluster.Routing;

/// <summary>Sends calls to one silo in batches. A lone call goes at once, and calls that come while the link is busy go together.</summary>
internal sealed class PeerLink(Node node, ITransport transport, SiloAddress silo, Func<long> nextBatchId) : IThreadPoolWorkItem
{
    private const int Tries = 3;
    private const int MaxBatchesInFlight = 4;
    private const int MaxBatchCalls = 256;
    private const int MaxBatchBytes = 1 << 20;

    private readonly Queue<(Operation Operation, TaskCompletionSource<Outcome> Completion)> _waiting = new();
    private readonly SortedSet<long> _inFlight = [];
    private readonly IStoreService _service = transport.To(silo);
    private bool _isScheduled;
    private long _answeredAt;

    public bool HasJustAnswered => Environment.TickCount64 - Volatile.Read(ref _answeredAt) < 20;

    public Task<Outcome> SendAsync(in Operation operation)
    {
        var completion = new TaskCompletionSource<Outcome>(TaskCreationOptions.RunContinuationsAsynchronously);
        lock (_waiting)
        {
            _waiting.Enqueue((operation, completion));
            Schedule();
        }

        return completion.Task;
    }

    void IThreadPoolWorkItem.Execute() => _ = SendBatchAsync();

    /// <summary>A batch is formed on the pool's shared queue, behind the calls that are about to join it, and outside any grain's context.</summary>
    private void Schedule()
    {
        if (!_isScheduled && _waiting.Count > 0 && _inFlight.Count < MaxBatchesInFlight)
        {
            _isScheduled = true;
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }

    private async Task SendBatchAsync()
    {
        List<(Operation Operation, TaskCompletionSource<Outcome> Completion)> calls = [];
        Batch batch;
        lock (_waiting)
        {
            for (var bytes = 0; bytes < MaxBatchBytes && calls.Count < MaxBatchCalls && _waiting.TryDequeue(out var call); bytes += call.Operation.Key.Length + (call.Operation.Value?.Length ?? 0))
            {
                calls.Add(call);
            }

            _isScheduled = false;
            if (calls.Count == 0)
            {
                return;
            }

            var id = nextBatchId();
            _inFlight.Add(id);
            batch = new Batch(transport.Self, id, _inFlight.Min, [.. calls.Select(call => call.Operation)]);
            Schedule();
        }

        var outcomes = await TryCallAsync(batch).ConfigureAwait(false);
        lock (_waiting)
        {
            _inFlight.Remove(batch.Id);
            while (outcomes is null && _waiting.TryDequeue(out var unsent))
            {
                unsent.Completion.SetResult(new Outcome(OutcomeKind.NotHere));
            }

            Schedule();
        }

        for (var i = 0; i < calls.Count; i++)
        {
            calls[i].Completion.SetResult(outcomes?[i] ?? new Outcome(OutcomeKind.Unanswered));
        }
    }

    private async Task<Outcome[]?> TryCallAsync(Batch batch)
    {
        for (var tries = 1; ; tries++)
        {
            try
            {
                var outcomes = await _service.Execute(node.Name, batch).WaitAsync(node.Settings.CallTimeout).ConfigureAwait(false);
                Volatile.Write(ref _answeredAt, Environment.TickCount64);
                return outcomes;
            }
            catch (TimeoutException) when (tries < Tries)
            {
                // The same silo carries out a batch only once, however often it comes.
            }
            catch (Exception)
            {
                // Whatever the failure, the batch may have arrived. No more are sent there until the silo answers a poll.
                node.Peers.Forget(silo);
                return null;
            }
        }
    }
}
