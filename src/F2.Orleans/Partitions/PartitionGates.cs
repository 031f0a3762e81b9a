using F2.Orleans.Ownership;
using F2.Orleans.Records;

namespace F2.Orleans.Partitions;

/// <summary>The calls that a move keeps out of a partition.</summary>
internal enum Freeze
{
    None,
    Changes,

    /// <summary>A read that is inside may finish. It gets the state at the release, which is after its start.</summary>
    All,
}

/// <summary>
/// Lets a call into a partition only while this silo serves it and has not frozen it, and counts the calls inside.
/// So whoever moves or drops a partition can wait until none is left, and can learn which keys they changed.
/// </summary>
internal sealed class PartitionGates(IOwnership ownership)
{
    private readonly int[] _readsInside = new int[GrainKey.PartitionCount];
    private readonly int[] _changesInside = new int[GrainKey.PartitionCount];
    private readonly int[] _freezes = new int[GrainKey.PartitionCount];
    private readonly ChangedKeys?[] _watchers = new ChangedKeys?[GrainKey.PartitionCount];

    /// <summary>Lets one call in, which must then <see cref="Leave"/>.</summary>
    /// <param name="call">The call.</param>
    /// <param name="epoch">The epoch that a remote caller saw, or null for a call from this silo.</param>
    public bool TryEnter(in Operation call, long? epoch)
    {
        var partition = call.Partition;

        // Writers that outrun a move wait for it.
        if (!call.IsRead && Volatile.Read(ref _watchers[partition]) is { IsFull: true })
        {
            return false;
        }

        // The increment is a full fence, so either this call sees a freeze, or the freeze sees this call.
        Interlocked.Increment(ref InsideCountOf(call));
        var freeze = (Freeze)Volatile.Read(ref _freezes[partition]);
        var isOpen = freeze == Freeze.None || (freeze == Freeze.Changes && call.IsRead);

        // The owner is read after the freeze, which ends only once a release shows.
        if (isOpen && IsServed(partition, epoch))
        {
            return true;
        }

        Interlocked.Decrement(ref InsideCountOf(call));
        return false;
    }

    public void Leave(in Operation call)
    {
        if (!call.IsRead)
        {
            // A watcher that comes after this look starts its scan after the change was made.
            Interlocked.MemoryBarrier();
            Volatile.Read(ref _watchers[call.Partition])?.Add(call.Key);
        }

        Interlocked.Decrement(ref InsideCountOf(call));
    }

    /// <summary>Reports the key of each change of these partitions from now on, after it is made.</summary>
    public void Watch(IEnumerable<int> partitions, ChangedKeys? watcher)
    {
        foreach (var partition in partitions)
        {
            Interlocked.Exchange(ref _watchers[partition], watcher);
        }
    }

    public void SetFreeze(IEnumerable<int> partitions, Freeze freeze)
    {
        foreach (var partition in partitions)
        {
            Interlocked.Exchange(ref _freezes[partition], (int)freeze);
        }
    }

    /// <summary>Waits for the changes that got into partitions before they were frozen.</summary>
    public Task DrainChangesAsync(IEnumerable<int> partitions, CancellationToken cancellationToken) =>
        DrainAsync(_changesInside, partitions, cancellationToken);

    /// <summary>Waits for all calls that got into partitions before they were given up.</summary>
    public async Task DrainAsync(IReadOnlyCollection<int> partitions, CancellationToken cancellationToken)
    {
        await DrainAsync(_changesInside, partitions, cancellationToken).ConfigureAwait(false);
        await DrainAsync(_readsInside, partitions, cancellationToken).ConfigureAwait(false);
    }

    private static async Task DrainAsync(int[] inside, IEnumerable<int> partitions, CancellationToken cancellationToken)
    {
        foreach (var partition in partitions)
        {
            // This only reads the count, but with a full fence.
            while (Interlocked.CompareExchange(ref inside[partition], 0, 0) != 0)
            {
                await Task.Delay(1, cancellationToken).ConfigureAwait(false);
            }
        }
    }

    private bool IsServed(int partition, long? epoch)
    {
        var served = ownership.ServedEpoch(partition);
        return served is not null && (epoch is null || epoch == served);
    }

    private ref int InsideCountOf(in Operation call)
    {
        var counts = call.IsRead ? _readsInside : _changesInside;
        return ref counts[call.Partition];
    }
}
