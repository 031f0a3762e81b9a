using System.Buffers;
using F2.Orleans.Cluster.State;
using F2.Orleans.Storage;
using F2.Storage;
using F2.Storage.Log;
using F2.Storage.ReadWrite;

namespace F2.Orleans.Cluster.Routing;

/// <summary>The calls that a handoff keeps out of a partition.</summary>
internal enum Freeze
{
    None,
    Changes,

    /// <summary>A read that is inside may finish. It gets the state at the release, which is after its start.</summary>
    All,
}

/// <summary>
/// The only way to this store's grain state. A call gets in only while the store owns its partition and has not frozen it,
/// and whoever freezes or drops a partition can wait until no call is left inside.
/// </summary>
internal sealed class LocalPartitions(Node node)
{
    private readonly F2Store _store = node.Store;
    private readonly Engine _engine = node.Store.Engine;
    private readonly PendingChanges _pending = new();
    private readonly int[] _readsInside = new int[GrainKey.PartitionCount];
    private readonly int[] _changesInside = new int[GrainKey.PartitionCount];
    private readonly int[] _freezes = new int[GrainKey.PartitionCount];
    private readonly ChangedKeys?[] _watchers = new ChangedKeys?[GrainKey.PartitionCount];

    /// <summary>Lets one call in, which must then go to one of the three methods that run it.</summary>
    /// <param name="operation">The call.</param>
    /// <param name="epoch">The epoch that a remote caller saw.</param>
    public bool TryEnter(in Operation operation, long? epoch = null)
    {
        var partition = operation.Partition;
        var isRead = operation.Kind == OperationKind.Read;

        // Writers that outrun a handoff wait for it.
        if (!isRead && Volatile.Read(ref _watchers[partition]) is { IsFull: true })
        {
            return false;
        }

        // The fence of the increment comes first, so either this call sees a freeze, or the freeze sees this call.
        // The owner is read after the freeze, which ends only once a release shows.
        Interlocked.Increment(ref InsideCountOf(operation));
        var freeze = (Freeze)Volatile.Read(ref _freezes[partition]);
        var isOpen = freeze == Freeze.None || (freeze == Freeze.Changes && isRead);
        if (
            isOpen
            && node.IsServing
            && !node.Fence.IsUp
            && node.Keeper.State.Holdings[partition] is { Kind: HoldingKind.Owned } holding
            && (epoch ?? holding.Epoch) == holding.Epoch
        )
        {
            return true;
        }

        Interlocked.Decrement(ref InsideCountOf(operation));
        return false;
    }

    public async ValueTask<Outcome> RunAsync(Operation operation, CancellationToken cancellationToken)
    {
        try
        {
            await _pending.WaitAsync(operation).ConfigureAwait(false);
            if (operation.Kind == OperationKind.Read)
            {
                return await ReadAsync(operation.Key, cancellationToken).ConfigureAwait(false);
            }

            if (operation.MustNotBeMadeAgain)
            {
                return await RecognizeAsync(operation).ConfigureAwait(false);
            }

            var made = await MakeAsync(operation, cancellationToken).ConfigureAwait(false);
            return await OutcomeOfAsync(operation, made).ConfigureAwait(false);
        }
        finally
        {
            Leave(operation);
        }
    }

    /// <summary>Runs another silo's call. A change is made only if its caller still waits for it.</summary>
    public ValueTask<Outcome> RunForPeerAsync(in Operation operation, Func<bool> isAwaited) =>
        operation.Kind == OperationKind.Read || operation.MustNotBeMadeAgain
            ? RunAsync(operation, CancellationToken.None)
            : ChangeForPeerAsync(operation, isAwaited);

    /// <summary>
    /// Runs a first try of a change. It leaves as soon as the change is made, so that its caller waits for the journal directly.
    /// A handoff that then reads the key waits for the same sync.
    /// </summary>
    public ValueTask<F2WriteResult> ChangeAsync(in Operation operation, CancellationToken cancellationToken) =>
        _engine.Visibility.ResultOf(MakeAndLeaveAsync(operation, cancellationToken));

    public async ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken)
    {
        var value = new ArrayBufferWriter<byte>();
        var version = await _store.ReadAsync(key, value, cancellationToken).ConfigureAwait(false);
        return new Outcome(OutcomeKind.Done, version.Value, value.WrittenMemory);
    }

    /// <summary>Reports the key of each change of a partition from now on, after it is made.</summary>
    public void Watch(int partition, ChangedKeys? watcher) => Interlocked.Exchange(ref _watchers[partition], watcher);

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
            while (Interlocked.CompareExchange(ref inside[partition], 0, 0) != 0)
            {
                await Task.Delay(1, cancellationToken).ConfigureAwait(false);
            }
        }
    }

    private ref int InsideCountOf(in Operation operation) =>
        ref (operation.Kind == OperationKind.Read ? _readsInside : _changesInside)[operation.Partition];

    private async ValueTask<Outcome> ChangeForPeerAsync(Operation operation, Func<bool> isAwaited)
    {
        try
        {
            WriteOutcome made;
            await _pending.EnterAsync(operation).ConfigureAwait(false);
            try
            {
                if (!isAwaited())
                {
                    return new Outcome(OutcomeKind.NotHere);
                }

                made = await MakeAsync(operation, CancellationToken.None).ConfigureAwait(false);
            }
            finally
            {
                _pending.Leave(operation);
            }

            return await OutcomeOfAsync(operation, made).ConfigureAwait(false);
        }
        finally
        {
            Leave(operation);
        }
    }

    private ValueTask<WriteOutcome> MakeAsync(in Operation operation, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        var kind = operation.Kind == OperationKind.Write ? RecordKind.Value : RecordKind.Tombstone;
        F2Version? expected = operation.Expected is { } number ? new F2Version(number) : null;

        // While state is moving in, a clear is written as a mark, which a full disk must take as it takes a delete.
        var request = new WriteRequest(kind, operation.Key, operation.Value, expected)
        {
            MayUseReserve = StoredValue.IsCleared(operation.Value),
        };
        return _engine.Writer.WriteAsync(request, cancellationToken);
    }

    private async ValueTask<WriteOutcome> MakeAndLeaveAsync(Operation operation, CancellationToken cancellationToken)
    {
        try
        {
            await _pending.WaitAsync(operation).ConfigureAwait(false);
            return await MakeAsync(operation, cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            Leave(operation);
        }
    }

    /// <summary>Waits until what a change has done or met is durable.</summary>
    private async ValueTask<Outcome> OutcomeOfAsync(Operation operation, WriteOutcome made)
    {
        var result = await _engine.Visibility.ResultOf(new ValueTask<WriteOutcome>(made)).ConfigureAwait(false);
        if (result.Succeeded)
        {
            return new Outcome(OutcomeKind.Done, result.Version.Value);
        }

        return operation.MayBeRepeat
            ? await RecognizeAsync(operation).ConfigureAwait(false)
            : new Outcome(OutcomeKind.Conflict, result.Version.Value);
    }

    private void Leave(in Operation operation)
    {
        if (operation.Kind != OperationKind.Read)
        {
            // A watcher that comes after this look starts its scan after the change was made.
            Interlocked.MemoryBarrier();
            Volatile.Read(ref _watchers[operation.Partition])?.Add(operation.Key);
        }

        Interlocked.Decrement(ref InsideCountOf(operation));
    }

    /// <summary>A repeated change may have met itself. A write knows its own value by the stamp in it, and a clear knows an absence.</summary>
    private async ValueTask<Outcome> RecognizeAsync(Operation operation)
    {
        var stored = await ReadAsync(operation.Key, default).ConfigureAwait(false);
        return stored.Value.Span.SequenceEqual(operation.Value)
            ? new Outcome(OutcomeKind.Done, stored.VersionNumber)
            : new Outcome(OutcomeKind.InDoubt);
    }
}
