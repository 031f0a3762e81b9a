using System.Buffers;
using F2.Orleans.Ownership;
using F2.Orleans.Records;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Partitions;

/// <summary>
/// Reads and changes the grain state in this silo's own store. A call from this silo and a call from another take the
/// same way: through its partition's gate, past any pending change of its key, and into the engine.
/// </summary>
internal sealed class LocalPartitions(F2Store store, IOwnership ownership) : IPartitions
{
    private readonly StoreHost _host = store.Host;
    private readonly PendingChanges _pending = new();

    public PartitionGates Gates { get; } = new(ownership);

    public DeadlineTally Deadlines { get; } = new();

    public ValueTask<Outcome> TryAsync(in Operation call, in Origin origin)
    {
        if (call.IsRead && TryRead(call, origin.Remote, out var reading, origin.CancellationToken))
        {
            return reading;
        }

        if (!call.IsRead && TryChange(call, origin.Remote, out var changing, origin.CancellationToken))
        {
            return OutcomeOfAsync(changing);
        }

        return new ValueTask<Outcome>(Outcome.NotHere);
    }

    /// <summary>Starts a read, unless its partition is not served here now.</summary>
    /// <param name="read">The call.</param>
    /// <param name="caller">The silo that sent it, or null for this one.</param>
    /// <param name="reading">Gives an outcome that is done.</param>
    /// <param name="cancellationToken">Ends a wait for the disk.</param>
    public bool TryRead(
        in Operation read,
        IRemoteCaller? caller,
        out ValueTask<Outcome> reading,
        CancellationToken cancellationToken
    )
    {
        if (!Gates.TryEnter(read, caller is null ? null : read.Epoch))
        {
            reading = default;
            return false;
        }

        reading = ReadAndLeaveAsync(read, cancellationToken);
        return true;
    }

    /// <summary>
    /// Starts a write or clear, unless its partition is not served here now. The call leaves the partition as soon as
    /// the change is made in memory, and then waits for its commit. A move that reads the key waits for the same
    /// commit.
    /// </summary>
    /// <param name="change">The call.</param>
    /// <param name="caller">The silo that sent it, or null for this one.</param>
    /// <param name="changing">Gives the result, or throws <see cref="CallerGaveUpException"/>.</param>
    /// <param name="cancellationToken">Is honoured until the change is made.</param>
    public bool TryChange(
        in Operation change,
        IRemoteCaller? caller,
        out ValueTask<F2WriteResult> changing,
        CancellationToken cancellationToken
    )
    {
        if (!Gates.TryEnter(change, caller is null ? null : change.Epoch))
        {
            changing = default;
            return false;
        }

        var making = MakeAndLeaveAsync(change, caller, cancellationToken);
        changing = making.IsCompletedSuccessfully ? _host.WhenCommitted(making.Result) : WhenCommittedAsync(making);
        return true;
    }

    /// <summary>Reads a key without passing its gate. It is for whoever moves the partition.</summary>
    public async ValueTask<Outcome> ReadStoredAsync(byte[] key, CancellationToken cancellationToken)
    {
        var value = new ArrayBufferWriter<byte>();
        var version = await store.ReadAsync(key, value, cancellationToken).ConfigureAwait(false);
        return new Outcome(OutcomeKind.Done, version.Value, value.WrittenMemory);
    }

    private static async ValueTask<Outcome> OutcomeOfAsync(ValueTask<F2WriteResult> changing)
    {
        var result = await changing.ConfigureAwait(false);
        return new Outcome(result.Succeeded ? OutcomeKind.Done : OutcomeKind.Conflict, result.Version.Value);
    }

    private async ValueTask<Outcome> ReadAndLeaveAsync(Operation read, CancellationToken cancellationToken)
    {
        try
        {
            await _pending.WaitAsync(read).ConfigureAwait(false);
            return await ReadStoredAsync(read.Key, cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            Gates.Leave(read);
        }
    }

    private async ValueTask<MadeChange> MakeAndLeaveAsync(
        Operation change,
        IRemoteCaller? caller,
        CancellationToken cancellationToken
    )
    {
        try
        {
            ThrowIfRemindersCouldBeLost(change);
            if (caller is not null)
            {
                return await MakeWhileAwaitedAsync(change, caller).ConfigureAwait(false);
            }

            await _pending.WaitAsync(change).ConfigureAwait(false);
            cancellationToken.ThrowIfCancellationRequested();
            return await _host.MakeAsync(ChangeOf(change), cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            Deadlines.Note(change);
            Gates.Leave(change);
        }
    }

    /// <summary>A silo that uses no reminders itself has not been checked for this, and still owns some.</summary>
    private void ThrowIfRemindersCouldBeLost(in Operation change)
    {
        if (!_host.HasJournal && OwnKeys.IsOfReminders(change.Key))
        {
            throw new F2UnavailableException(
                $"F2 reminders need a journal on every silo, and store {_host.Id} has none. Nothing was changed. "
                    + $"Set its Durability to {F2Durability.Synced} or {F2Durability.Interval}."
            );
        }
    }

    private async ValueTask<MadeChange> MakeWhileAwaitedAsync(Operation change, IRemoteCaller caller)
    {
        await _pending.EnterAsync(change).ConfigureAwait(false);
        try
        {
            if (!caller.IsWaiting)
            {
                throw new CallerGaveUpException();
            }

            return await _host.MakeAsync(ChangeOf(change), CancellationToken.None).ConfigureAwait(false);
        }
        finally
        {
            _pending.Leave(change);
        }
    }

    private async ValueTask<F2WriteResult> WhenCommittedAsync(ValueTask<MadeChange> making)
    {
        var made = await making.ConfigureAwait(false);
        return await _host.WhenCommitted(made).ConfigureAwait(false);
    }

    public static Change ChangeOf(in Operation change)
    {
        F2Version? expected = change.Expected is { } number ? new F2Version(number) : null;
        return new Change(change.Key, change.Value, expected)
        {
            IsDelete = change.Kind == OperationKind.Clear,

            // While state is moving in, a clear is written as a mark, which a full disk must take as it takes a delete.
            MayUseReserve = StoredValue.IsCleared(change.Value),
        };
    }
}
