using F2.Orleans.Records;

namespace F2.Orleans.Partitions;

/// <summary>
/// The keys that other silos are changing at this moment. A change enters here before it checks that its caller still
/// waits, and every call on its key waits until it has left. So a call that starts after that caller gave up finds the
/// change made, or else the change fails its check. It can never be made later.
/// </summary>
/// <remarks>A change leaves once it is made in memory, which mostly takes microseconds.</remarks>
internal sealed class PendingChanges
{
    private readonly KeyTurns[] _byPartition =
    [
        .. Enumerable.Range(0, GrainKey.PartitionCount).Select(_ => new KeyTurns()),
    ];

    /// <summary>Waits for the change that has entered for this call's key, if there is one.</summary>
    public Task WaitAsync(in Operation call) => _byPartition[call.Partition].WhenEnded(call.Key);

    public async ValueTask EnterAsync(Operation change)
    {
        while (!_byPartition[change.Partition].TryTake(change.Key))
        {
            await WaitAsync(change).ConfigureAwait(false);
        }
    }

    public void Leave(in Operation change) => _byPartition[change.Partition].End(change.Key);
}
