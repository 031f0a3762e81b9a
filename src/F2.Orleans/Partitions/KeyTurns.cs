using F2.Storage;

namespace F2.Orleans.Partitions;

/// <summary>Lets one call at a time have a key's turn. Calls on other keys do not wait.</summary>
internal sealed class KeyTurns
{
    // The value is null until somebody waits.
    private readonly Dictionary<byte[], TaskCompletionSource?> _taken = new(KeyComparer.Instance);

    // Lets calls pass without the lock while no turn is taken.
    private int _count;

    /// <summary>Whether no key's turn is taken.</summary>
    public bool AreAllFree => Volatile.Read(ref _count) == 0;

    /// <summary>A caller that gets the turn must <see cref="End"/> it. Getting it is a full fence.</summary>
    public bool TryTake(byte[] key)
    {
        lock (_taken)
        {
            if (!_taken.TryAdd(key, null))
            {
                return false;
            }

            Interlocked.Increment(ref _count);
            return true;
        }
    }

    public void End(byte[] key)
    {
        lock (_taken)
        {
            _taken.Remove(key, out var ended);
            Interlocked.Decrement(ref _count);
            ended?.SetResult();
        }
    }

    /// <summary>Completes when the turn that is taken now ends, or at once if none is.</summary>
    public Task WhenEnded(byte[] key)
    {
        if (AreAllFree)
        {
            return Task.CompletedTask;
        }

        lock (_taken)
        {
            if (!_taken.TryGetValue(key, out var ended))
            {
                return Task.CompletedTask;
            }

            ended ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            _taken[key] = ended;
            return ended.Task;
        }
    }
}
