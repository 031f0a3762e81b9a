using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// The steps of one attempt to one target. A step is filled while the one before it is on its way, and is sent only
/// once the target has taken that one. So the target gets the records in the order in which they were added.
/// </summary>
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
    private Task _stepOnItsWay = Task.CompletedTask;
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
            // A parcel takes up the target's memory until its step comes, so that step must not have to wait.
            await FlushAsync(cancellationToken).ConfigureAwait(false);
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
            await StartStepAsync(cancellationToken).ConfigureAwait(false);
        }

        _records.Add(record);
        _stepBytes += bytes;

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
    public async Task StageAsync(CancellationToken cancellationToken)
    {
        await _stepOnItsWay.ConfigureAwait(false);
        await SendAsync(isLast: true, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Waits until the target has taken every record so far.</summary>
    private async Task FlushAsync(CancellationToken cancellationToken)
    {
        await StartStepAsync(cancellationToken).ConfigureAwait(false);
        await _stepOnItsWay.ConfigureAwait(false);
    }

    /// <summary>Sends the records so far, without waiting for the reply. A later call throws if the step fails.</summary>
    private async Task StartStepAsync(CancellationToken cancellationToken)
    {
        await _stepOnItsWay.ConfigureAwait(false);
        if (_records.Count > 0)
        {
            _stepOnItsWay = SendAsync(isLast: false, cancellationToken);

            // Nobody awaits it if the attempt fails for another reason.
            _stepOnItsWay.Ignore();
        }
    }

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
