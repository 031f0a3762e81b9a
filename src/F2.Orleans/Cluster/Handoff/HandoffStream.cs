using F2.Orleans.Cluster.State;
using F2.Orleans.Cluster.Transport;
using F2.Storage;
using F2.Storage.Operations;

namespace F2.Orleans.Cluster.Handoff;

/// <summary>The steps of one attempt to one target, sent one at a time.</summary>
internal sealed class HandoffStream(Node node, IStoreService service, NodeStatus source, long attempt, NodeStatus target, int[] partitions)
{
    private const int Tries = 12;
    private const int TriesWhileFrozen = 2;

    private readonly List<MovedRecord> _records = [];
    private int _sequence;
    private int _bytes;

    public NodeStatus Target => target;

    public int[] Partitions => partitions;

    public long BytesSent { get; private set; }

    public bool IsFrozen { get; set; }

    public Task AddAsync(MovedRecord record, CancellationToken cancellationToken)
    {
        _records.Add(record);
        _bytes += record.Key.Length + record.Value.Length;
        return _bytes < node.Settings.StepBytes ? Task.CompletedTask : SendAsync(isLast: false, cancellationToken);
    }

    /// <summary>Sends what is left, and then a step without records, which has the target sync.</summary>
    public async Task SyncAsync(CancellationToken cancellationToken)
    {
        await (_records.Count == 0 ? Task.CompletedTask : SendAsync(isLast: false, cancellationToken)).ConfigureAwait(false);
        await SendAsync(isLast: false, cancellationToken).ConfigureAwait(false);
    }

    public async Task SendAsync(bool isLast, CancellationToken cancellationToken)
    {
        if (!await TrySendAsync(isLast, cancellationToken).ConfigureAwait(false))
        {
            throw new F2UnavailableException($"{source.Map!.Describe(target.StoreId)} gave up the copy that it was receiving.");
        }
    }

    /// <summary>Returns false if the target refuses the step. A step whose reply is lost is sent again, and taken only once.</summary>
    public async Task<bool> TrySendAsync(bool isLast, CancellationToken cancellationToken)
    {
        var step = new HandoffStep(source, attempt, partitions, _sequence++, [.. _records], Migration.LastVersionOf(node.Store), isLast);
        (BytesSent, _bytes) = (BytesSent + _bytes, 0);
        _records.Clear();
        for (var tries = 1; ; tries++)
        {
            try
            {
                return await service.Receive(node.Name, step).WaitAsync(node.Settings.CallTimeout, cancellationToken).ConfigureAwait(false);
            }
            catch (TimeoutException) when (tries < (IsFrozen ? TriesWhileFrozen : Tries))
            {
                // The target may only be busy. That is worth more patience while no caller is waiting.
            }
            catch (F2StorageException exception)
            {
                // The target's damage must not be taken for this store's.
                throw new F2UnavailableException($"{source.Map!.Describe(target.StoreId)} could not take the copy. {exception.Message}");
            }
        }
    }
}
