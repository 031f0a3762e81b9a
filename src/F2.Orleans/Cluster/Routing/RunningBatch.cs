using F2.Orleans.Cluster.Transport;

namespace F2.Orleans.Cluster.Routing;

/// <summary>
/// One batch on its owner. A reply has the outcomes that are ready and fit in it, and marks the others as pending.
/// So a call that waits for the disk does not hold up the calls that happened to travel with it.
/// </summary>
internal sealed class RunningBatch
{
    // Far longer than a commit or a cold read, so that nearly every batch is answered whole.
    private static readonly TimeSpan FirstPatience = TimeSpan.FromMilliseconds(50);

    private readonly Batch _batch;
    private readonly LocalPartitions _partitions;
    private readonly ParcelShelf _shelf;
    private readonly MessageLimit _limit;
    private readonly TimeSpan _maxPatience;
    private readonly Func<bool> _isAwaited;
    private readonly Lazy<Task<Outcome>[]> _calls;
    private readonly long _arrivedAt = SiloClock.Now;
    private volatile bool _isAbandoned;

    public RunningBatch(Batch batch, LocalPartitions partitions, ParcelShelf shelf, NodeSettings settings)
    {
        _batch = batch;
        _partitions = partitions;
        _shelf = shelf;
        _limit =
            batch.MaxMessageBytes == 0
                ? new MessageLimit(settings.MaxMessageBytes, HasParcels: false)
                : new MessageLimit(batch.MaxMessageBytes, HasParcels: true);
        _maxPatience = settings.CallTimeout / 4;
        _isAwaited = () => !_isAbandoned && (batch.Deadline == 0 || SiloClock.Now < batch.Deadline);
        _calls = new(() => Array.ConvertAll(batch.Operations, RunAsync));
    }

    public TimeSpan Age => TimeSpan.FromMilliseconds(SiloClock.Now - _arrivedAt);

    /// <summary>A caller of protocol 0 must read again what does not fit, so it gets more at once.</summary>
    private int MaxReplyBytes => CallerTakesPending ? _limit.PayloadBytes : Math.Min(_limit.MessageBytes / 2, 16 << 20);

    private bool CallerTakesPending => _batch.MaxMessageBytes != 0;

    public void Abandon() => _isAbandoned = true;

    /// <summary>Starts the batch if this is the first question about it.</summary>
    public async Task<Outcome[]> ReplyAsync(int[] indexes)
    {
        var calls = Array.ConvertAll(indexes, index => _calls.Value[index]);
        await ((Task)Task.WhenAll(calls)).WaitAsync(Patience()).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        var outcomes = new Outcome[calls.Length];
        var replyBytes = 0;
        for (var i = 0; i < calls.Length; i++)
        {
            var outcome = calls[i].IsCompleted
                ? await calls[i].ConfigureAwait(false)
                : new Outcome(OutcomeKind.Pending);
            var bytes = outcome.Value.Length + (outcome.Failure is { } failure ? 2 * failure.ToString().Length : 0);
            if (bytes > 0 && replyBytes > 0 && replyBytes + bytes > MaxReplyBytes)
            {
                outcomes[i] = PutOff(_batch.Operations[indexes[i]], outcome);
                continue;
            }

            outcomes[i] = outcome;
            replyBytes += bytes;
        }

        return outcomes;
    }

    /// <summary>The longer a batch has taken, the less often its caller has to ask.</summary>
    private TimeSpan Patience()
    {
        if (!CallerTakesPending)
        {
            return Timeout.InfiniteTimeSpan;
        }

        var patience = FirstPatience + Age;
        return patience < _maxPatience ? patience : _maxPatience;
    }

    /// <summary>What to say of a call whose outcome does not fit in this reply.</summary>
    private Outcome PutOff(in Operation operation, in Outcome outcome)
    {
        if (CallerTakesPending)
        {
            return new Outcome(OutcomeKind.Pending);
        }

        return operation.Kind == OperationKind.Read ? new Outcome(OutcomeKind.NotHere) : outcome;
    }

    private async Task<Outcome> RunAsync(Operation operation)
    {
        try
        {
            if (operation.Parcel is { } parcel)
            {
                if (_shelf.Take(parcel) is not { } value)
                {
                    return new Outcome(OutcomeKind.NotHere);
                }

                operation = operation with { Value = value };
            }

            if (!_partitions.TryEnter(operation, operation.Epoch))
            {
                return new Outcome(OutcomeKind.NotHere);
            }

            return Pack(await _partitions.RunForPeerAsync(operation, _isAwaited).ConfigureAwait(false));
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

    private Outcome Pack(Outcome outcome)
    {
        const int EnvelopeBytes = 16 << 10;
        if (_limit.NeedsParcel(keyBytes: 0, outcome.Value.Length))
        {
            return outcome with { Value = default, Parcel = _shelf.Offer(outcome.Value) };
        }

        return _limit.Refuse(outcome.Value.Length, EnvelopeBytes) is { } tooLarge
            ? new Outcome(OutcomeKind.Failed, Failure: tooLarge)
            : outcome;
    }
}
