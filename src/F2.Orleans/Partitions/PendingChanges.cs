using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Partitions;

/// <summary>
/// The keys that other silos are changing at this moment. A change enters here before it checks that its caller still
/// waits, and every call on its key waits until it has left. So a call that starts after that caller gave up finds the
/// change made, or else the change fails its check. It can never be made later.
/// </summary>
/// <remarks>A change leaves once it is made in memory, which mostly takes microseconds.</remarks>
internal sealed class PendingChanges
{
    // The value is null until somebody waits.
    private readonly Dictionary<byte[], TaskCompletionSource?> _keys = new(KeyComparer.Instance);

    // Lets local calls pass without the lock.
    private readonly int[] _countByPartition = new int[GrainKey.PartitionCount];

    /// <summary>Waits for the change that has entered for this call's key, if there is one.</summary>
    public Task WaitAsync(in Operation call)
    {
        if (Volatile.Read(ref _countByPartition[call.Partition]) == 0)
        {
            return Task.CompletedTask;
        }

        lock (_keys)
        {
            if (!_keys.TryGetValue(call.Key, out var left))
            {
                return Task.CompletedTask;
            }

            left ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            _keys[call.Key] = left;
            return left.Task;
        }
    }

    public async ValueTask EnterAsync(Operation change)
    {
        while (!TryEnter(change))
        {
            await WaitAsync(change).ConfigureAwait(false);
        }
    }

    public void Leave(in Operation change)
    {
        lock (_keys)
        {
            _keys.Remove(change.Key, out var left);
            Interlocked.Decrement(ref _countByPartition[change.Partition]);
            left?.SetResult();
        }
    }

    private bool TryEnter(in Operation change)
    {
        lock (_keys)
        {
            if (!_keys.TryAdd(change.Key, null))
            {
                return false;
            }

            Interlocked.Increment(ref _countByPartition[change.Partition]);
            return true;
        }
    }
}
