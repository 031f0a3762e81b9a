using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>The steps of one attempt to one target, sent one at a time.</summary>
internal sealed class HandoffStream(
    HandoffAttempt attempt,
    PlannedMove move,
    IHandoffCalls target,
    StoreHost host,
    NodeSettings settings
)
{
    private const int Tries = 12;
    private const int TriesWhileCallersWait = 2;

    // Each step has the source's status.
    private const int EnvelopeBytes = 32 << 10;

    private readonly List<MovedRecord> _records = [];
    private readonly MessageLimit _limit = MessageLimit.Between(settings, move.Target.Info);
    private readonly ParcelCourier _courier = new(target, settings.CallTimeout);
    private int _sequence;
    private int _stepBytes;

    public NodeStatus Target => move.Target.Status;

    public int[] Partitions => move.Partitions;

    public long BytesSent { get; private set; }

    public bool IsFrozen { get; set; }

    private string TargetName => attempt.Source.Map!.Describe(Target.StoreId);

    /// <summary>
    /// Sends the first step, and returns whether the target has set the partitions aside for this attempt.
    /// </summary>
    public Task<bool> TryReserveAsync(CancellationToken cancellationToken) =>
        TrySendAsync(isLast: false, cancellationToken);

    public async ValueTask AddAsync(MovedRecord record, CancellationToken cancellationToken)
    {
        BytesSent += record.Key.Length + record.Value.Length;
        if (_limit.NeedsParcel(record.Key.Length, record.Value.Length))
        {
            var parcel = await _courier.SendAsync(record.Value, _limit, cancellationToken).ConfigureAwait(false);
            if (parcel is null)
            {
                throw GaveUp();
            }

            record = record with { Value = default, Parcel = parcel };
        }

        var bytes = MessageLimit.BytesOf(record.Key.Length, record.Value.Length);
        if (_limit.Refuse(bytes, EnvelopeBytes) is { } tooLarge)
        {
            throw tooLarge;
        }

        if (_stepBytes + bytes > Math.Min(settings.StepBytes, _limit.PayloadBytes))
        {
            await FlushAsync(cancellationToken).ConfigureAwait(false);
        }

        _records.Add(record);
        _stepBytes += bytes;

        // A parcel takes up the target's memory until its step comes.
        if (record.Parcel is not null)
        {
            await FlushAsync(cancellationToken).ConfigureAwait(false);
        }
    }

    /// <summary>Sends what is left, and then a step without records, which has the target sync.</summary>
    public async Task SyncAsync(CancellationToken cancellationToken)
    {
        await FlushAsync(cancellationToken).ConfigureAwait(false);
        await SendAsync(isLast: false, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Sends the last step. When this returns, the target has a whole and durable copy.</summary>
    public Task StageAsync(CancellationToken cancellationToken) => SendAsync(isLast: true, cancellationToken);

    private Task FlushAsync(CancellationToken cancellationToken) =>
        _records.Count == 0 ? Task.CompletedTask : SendAsync(isLast: false, cancellationToken);

    private async Task SendAsync(bool isLast, CancellationToken cancellationToken)
    {
        if (!await TrySendAsync(isLast, cancellationToken).ConfigureAwait(false))
        {
            throw GaveUp();
        }
    }

    /// <summary>Returns false if the target refuses the step. A step that is sent again is taken only once.</summary>
    private async Task<bool> TrySendAsync(bool isLast, CancellationToken cancellationToken)
    {
        var step = TakeStep(isLast);
        for (var tries = 1; ; tries++)
        {
            try
            {
                return await target
                    .ReceiveAsync(step)
                    .WaitAsync(settings.CallTimeout, cancellationToken)
                    .ConfigureAwait(false);
            }
            catch (TimeoutException) when (tries < MaxTries())
            {
                // The target may only be busy.
            }
            catch (F2StorageException exception)
            {
                // The target's damage must not be taken for this store's.
                throw new F2UnavailableException(
                    $"{TargetName} could not take the copy. {exception.Message}",
                    exception
                );
            }
        }
    }

    private HandoffStep TakeStep(bool isLast)
    {
        var source = attempt.Source;
        if (_sequence > 0)
        {
            // Only the first step's status is recorded. A long list of claims must not crowd out the records.
            source = source with { Map = source.Map! with { Claims = null }, Damage = null };
        }

        var step = new HandoffStep(
            source,
            attempt.Number,
            move.Partitions,
            _sequence,
            [.. _records],
            host.LastVersion,
            isLast
        );
        _sequence++;
        _stepBytes = 0;
        _records.Clear();
        return step;
    }

    private int MaxTries() => IsFrozen || attempt.Changed.IsFull ? TriesWhileCallersWait : Tries;

    private F2UnavailableException GaveUp() => new($"{TargetName} gave up the copy that it was receiving.");
}
