using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using F2.Orleans.Cluster.Transport;
using F2.Storage;

namespace F2.Orleans.Cluster.Handoff;

/// <summary>The steps of one attempt to one target, sent one at a time.</summary>
internal sealed class HandoffStream(
    Node node,
    IStoreService service,
    NodeStatus source,
    long attempt,
    NodeStatus target,
    int[] partitions,
    ChangedKeys changed
)
{
    private const int Tries = 12;
    private const int TriesWhileCallersWait = 2;

    // Each step has the source's status.
    private const int EnvelopeBytes = 32 << 10;

    private readonly List<MovedRecord> _records = [];
    private readonly MessageLimit _limit = MessageLimit.Between(node.Settings, target);
    private readonly ParcelCourier _courier = new(service, node.Settings);
    private int _sequence;
    private int _stepBytes;

    public NodeStatus Target => target;

    public int[] Partitions => partitions;

    public long BytesSent { get; private set; }

    public bool IsFrozen { get; set; }

    public async ValueTask AddAsync(MovedRecord record, CancellationToken cancellationToken)
    {
        BytesSent += record.Key.Length + record.Value.Length;
        if (_limit.NeedsParcel(record.Key.Length, record.Value.Length))
        {
            var parcel = await _courier.SendAsync(record.Value, _limit, cancellationToken).ConfigureAwait(false);
            record = record with { Value = default, Parcel = parcel ?? throw GaveUp() };
        }

        var bytes = MessageLimit.BytesOf(record.Key.Length, record.Value.Length);
        if (_limit.Refuse(bytes, EnvelopeBytes) is { } tooLarge)
        {
            throw tooLarge;
        }

        if (_stepBytes + bytes > Math.Min(node.Settings.StepBytes, _limit.PayloadBytes))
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

    public async Task SendAsync(bool isLast, CancellationToken cancellationToken)
    {
        if (!await TrySendAsync(isLast, cancellationToken).ConfigureAwait(false))
        {
            throw GaveUp();
        }
    }

    /// <summary>Returns false if the target refuses the step. A step whose reply is lost is sent again, and taken only once.</summary>
    public async Task<bool> TrySendAsync(bool isLast, CancellationToken cancellationToken)
    {
        // Only the first step's status is taken in. A long list of claims must not crowd the records out of the others.
        var sender = _sequence == 0 ? source : source with { Map = source.Map! with { Claims = null }, Damage = null };
        var step = new HandoffStep(
            sender,
            attempt,
            partitions,
            _sequence++,
            [.. _records],
            node.Store.Host.LastVersion,
            isLast
        );
        _stepBytes = 0;
        _records.Clear();
        for (var tries = 1; ; tries++)
        {
            try
            {
                return await service
                    .Receive(node.Name, step)
                    .WaitAsync(node.Settings.CallTimeout, cancellationToken)
                    .ConfigureAwait(false);
            }
            catch (TimeoutException) when (tries < (IsFrozen || changed.IsFull ? TriesWhileCallersWait : Tries))
            {
                // The target may only be busy. That is worth more patience while no caller is waiting.
            }
            catch (F2StorageException exception)
            {
                // The target's damage must not be taken for this store's.
                throw new F2UnavailableException(
                    $"{source.Map!.Describe(target.StoreId)} could not take the copy. {exception.Message}",
                    exception
                );
            }
        }
    }

    private Task FlushAsync(CancellationToken cancellationToken) =>
        _records.Count == 0 ? Task.CompletedTask : SendAsync(isLast: false, cancellationToken);

    private F2UnavailableException GaveUp() =>
        new($"{source.Map!.Describe(target.StoreId)} gave up the copy that it was receiving.");
}
