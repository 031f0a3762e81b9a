using F2.Orleans.Messaging;
using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>
/// One batch on its owner. A reply has the outcomes that are ready and fit in it, and marks the others as pending.
/// So a call that waits for the disk does not hold up the calls that happened to travel with it.
/// </summary>
internal sealed class RunningBatch : IRemoteCaller
{
    // What a reply takes besides its values.
    private const int EnvelopeBytes = 16 << 10;
    private const int MaxProtocol0ReplyBytes = 16 << 20;

    // Far longer than a commit or a cold read, so that nearly every batch is answered whole.
    private static readonly TimeSpan FirstPatience = TimeSpan.FromMilliseconds(50);

    private readonly Batch _batch;
    private readonly IPartitions _partitions;
    private readonly ParcelShelf _shelf;
    private readonly MessageLimit _limit;
    private readonly TimeSpan _maxPatience;
    private readonly long _giveUpAt;
    private readonly Lazy<Task<Outcome>[]> _calls;
    private readonly long _arrivedAt = SiloClock.Now;
    private volatile bool _isAbandoned;

    public RunningBatch(Batch batch, IPartitions partitions, ParcelShelf shelf, NodeSettings settings)
    {
        _batch = batch;
        _partitions = partitions;
        _shelf = shelf;
        _limit = IsFromProtocol0
            ? new MessageLimit(settings.MaxMessageBytes, HasParcels: false)
            : new MessageLimit(batch.MaxMessageBytes, HasParcels: true);

        // The reply must reach the caller well before it takes this silo for gone.
        _maxPatience = settings.CallTimeout / 4;
        _giveUpAt = SiloClock.After(settings.LongestCall, _arrivedAt);
        _calls = new(() => Array.ConvertAll(batch.Operations, RunAsync));
    }

    public bool IsWaiting => !_isAbandoned && !HasDeadlinePassed;

    public TimeSpan Age => TimeSpan.FromMilliseconds(SiloClock.Now - _arrivedAt);

    private bool HasDeadlinePassed => _batch.Deadline != 0 && SiloClock.Now >= _batch.Deadline;

    /// <summary>Such a caller takes no pending outcome and no parcel.</summary>
    private bool IsFromProtocol0 => _batch.MaxMessageBytes == 0;

    /// <summary>A caller of protocol 0 must read again what does not fit, so it gets more at once.</summary>
    private int MaxReplyBytes =>
        IsFromProtocol0 ? Math.Min(_limit.MessageBytes / 2, MaxProtocol0ReplyBytes) : _limit.PayloadBytes;

    public void Abandon() => _isAbandoned = true;

    /// <summary>Gives the outcomes of some of the calls. The first question about a batch starts it.</summary>
    public async Task<Outcome[]> ReplyAsync(int[] indexes)
    {
        var calls = Array.ConvertAll(indexes, index => _calls.Value[index]);
        Task allEnded = Task.WhenAll(calls);
        await allEnded.WaitAsync(Patience()).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        var outcomes = new Outcome[calls.Length];
        var replyBytes = 0;
        for (var i = 0; i < calls.Length; i++)
        {
            var outcome = calls[i].IsCompleted
                ? await calls[i].ConfigureAwait(false)
                : new Outcome(OutcomeKind.Pending);
            var bytes = BytesOf(outcome);

            // The first value always goes, so that every reply makes progress.
            var fits = bytes == 0 || replyBytes == 0 || replyBytes + bytes <= MaxReplyBytes;
            if (fits)
            {
                outcomes[i] = outcome;
                replyBytes += bytes;
            }
            else
            {
                outcomes[i] = PutOff(_batch.Operations[indexes[i]], outcome);
            }
        }

        return outcomes;
    }

    private static int BytesOf(in Outcome outcome)
    {
        // Twice its text is ample for a serialized exception.
        var failureBytes = outcome.Failure is { } failure ? 2 * failure.ToString().Length : 0;
        return outcome.Value.Length + failureBytes;
    }

    /// <summary>The longer a batch has taken, the less often its caller has to ask.</summary>
    private TimeSpan Patience()
    {
        if (IsFromProtocol0)
        {
            return Timeout.InfiniteTimeSpan;
        }

        var patience = FirstPatience + Age;
        return patience < _maxPatience ? patience : _maxPatience;
    }

    /// <summary>What to say of a call whose outcome does not fit in this reply.</summary>
    private Outcome PutOff(in Operation call, in Outcome outcome)
    {
        if (!IsFromProtocol0)
        {
            return new Outcome(OutcomeKind.Pending);
        }

        return call.IsRead ? Outcome.NotHere : outcome;
    }

    private async Task<Outcome> RunAsync(Operation call)
    {
        try
        {
            if (call.Parcel is { } parcel)
            {
                if (_shelf.Take(parcel) is not { } value)
                {
                    return Outcome.NotHere;
                }

                call = call with { Value = value };
            }

            var origin = new Origin(this, _giveUpAt, CancellationToken.None);
            var outcome = await OwnerSide.TryAsync(_partitions, call, origin).ConfigureAwait(false);
            return FitInMessage(outcome);
        }
        catch (CallerGaveUpException)
        {
            // The change was not made. Its caller may have a later deadline than the batch, and try again.
            return Outcome.NotHere;
        }
        catch (ObjectDisposedException)
        {
            return Outcome.Unanswered;
        }
        catch (Exception exception)
        {
            return Outcome.FailedWith(exception);
        }
    }

    private Outcome FitInMessage(Outcome outcome)
    {
        if (_limit.NeedsParcel(keyBytes: 0, outcome.Value.Length))
        {
            return outcome with { Value = default, Parcel = _shelf.Offer(outcome.Value) };
        }

        if (_limit.Refuse(outcome.Value.Length, EnvelopeBytes) is { } tooLarge)
        {
            return Outcome.FailedWith(tooLarge);
        }

        return outcome;
    }
}
