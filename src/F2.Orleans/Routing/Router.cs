using System.Runtime.ExceptionServices;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Routing;

/// <summary>
/// Takes a call to its partition's owner, here or on another silo, waiting a bounded time for one. Only an owner's
/// answer is ever returned. A change that fails in doubt has been made by then, or never will be.
/// </summary>
internal sealed class Router(
    IPartitions partitions,
    IOwnership ownership,
    IDiagnosis diagnosis,
    PeerLinks links,
    NodeSettings settings
) : IRecords, ILinkedRecords
{
    // A call that has entered an embedded partition always gets its result there, so it needs no routing.
    private readonly LocalPartitions? _embedded = partitions as LocalPartitions;
    private readonly IMemoryReads? _memory = partitions as IMemoryReads;

    /// <summary>Returns an outcome that is done, with the key's value and version.</summary>
    /// <exception cref="F2UnavailableException">No owner answered in time.</exception>
    public ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken)
    {
        var read = new Operation(OperationKind.Read, key);
        if (_embedded is not null && _embedded.TryRead(read, caller: null, out var reading, cancellationToken))
        {
            return reading;
        }

        var mayTryMemory = ownership.IsServing && !cancellationToken.IsCancellationRequested;
        if (mayTryMemory && _memory?.ReadFromMemory(read) is { Kind: OutcomeKind.Done } found)
        {
            return new ValueTask<Outcome>(found);
        }

        return RouteAsync(read, required: null, static outcome => outcome, cancellationToken);
    }

    /// <summary>Makes a write or clear.</summary>
    /// <exception cref="F2UnavailableException">No owner answered in time.</exception>
    public ValueTask<F2WriteResult> ChangeAsync(in Operation change, CancellationToken cancellationToken)
    {
        if (_embedded is not null && _embedded.TryChange(change, caller: null, out var changing, cancellationToken))
        {
            return changing;
        }

        return RouteAsync(Stamped(change), required: null, WriteResultOf, cancellationToken);
    }

    /// <inheritdoc/>
    /// <exception cref="F2UnavailableException">No owner answered in time.</exception>
    public ValueTask<F2WriteResult> ChangeInCustodyAsync(in Operation change, Custody custody)
    {
        var isHere = links.Self.Equals(custody.Silo) && custody == CustodyOf(change.Partition);
        if (isHere && _embedded is not null && _embedded.TryChange(change, caller: null, out var changing, default))
        {
            return changing;
        }

        return RouteAsync(Stamped(change), custody, WriteResultOf, CancellationToken.None);
    }

    public Custody CustodyOf(int partition) => ownership.OwnerOf(partition) is { } owner ? CustodyOf(owner) : default;

    private static Custody CustodyOf(PartitionOwner owner) => new(owner.Silo.Address, owner.Epoch);

    private static Operation Stamped(in Operation change) =>
        change.Value is null ? change : change with { Value = StoredValue.Stamp(change.Value) };

    private static F2WriteResult WriteResultOf(Outcome outcome) =>
        new(outcome.Kind == OutcomeKind.Done, outcome.Version);

    /// <summary>Tries until a call is done or meets a conflict.</summary>
    /// <remarks>It converts the outcome itself, because another async method would cost each call an allocation.</remarks>
    private async ValueTask<T> RouteAsync<T>(
        Operation call,
        Custody? required,
        Func<Outcome, T> resultOf,
        CancellationToken cancellationToken
    )
    {
        var start = SiloClock.Now;
        var lastTryAt = SiloClock.After(settings.OwnerWaitTimeout, start);
        var giveUpAt = SiloClock.After(settings.LongestCall, start);
        while (true)
        {
            var next = ownership.NextChange;
            ThrowIfHopeless(call, cancellationToken);
            Outcome outcome;
            try
            {
                outcome = await TryOwnerAsync(call, required, giveUpAt, cancellationToken).ConfigureAwait(false);
            }
            catch (F2StorageException exception)
            {
                outcome = Outcome.FailedWith(exception);
            }

            if (outcome.Kind is OutcomeKind.Done or OutcomeKind.Conflict)
            {
                return resultOf(outcome);
            }

            ThrowIfFinal(call, outcome);
            if (outcome.Kind == OutcomeKind.Unanswered && !call.IsRead)
            {
                // The change may have been made, and may still be until its deadline.
                // So it is too late to cancel it, and too early to fail it.
                call = call with { MayBeRepeat = true };
                cancellationToken = CancellationToken.None;
                lastTryAt = giveUpAt;
            }

            if (SiloClock.Now >= lastTryAt)
            {
                throw TimedOut(call, start, lastTryAt);
            }

            await ownership.WaitForChangeAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    private ValueTask<Outcome> TryOwnerAsync(
        in Operation call,
        Custody? required,
        long giveUpAt,
        CancellationToken cancellationToken
    )
    {
        if (!ownership.IsServing || ownership.OwnerOf(call.Partition) is not { } owner)
        {
            return new ValueTask<Outcome>(Outcome.NotHere);
        }

        if (required is not null && required != CustodyOf(owner))
        {
            return new ValueTask<Outcome>(new Outcome(call.MayBeRepeat ? OutcomeKind.InDoubt : OutcomeKind.Conflict));
        }

        if (owner.Silo.Address.Equals(links.Self))
        {
            return OwnerSide.TryAsync(partitions, call, new Origin(Remote: null, giveUpAt, cancellationToken));
        }

        return SendAsync(call, owner, giveUpAt);
    }

    private async ValueTask<Outcome> SendAsync(Operation call, PartitionOwner owner, long giveUpAt)
    {
        // A change that cannot be repeated would be in doubt once it is sent to a silo that has just died.
        var link = links.To(owner.Silo.Address);
        var isSafeToSend =
            call.IsRepeatable || await link.IsAnsweringAsync(call.Key, owner.Silo, giveUpAt).ConfigureAwait(false);
        if (!isSafeToSend)
        {
            return Outcome.NotHere;
        }

        return await link.SendAsync(call with { Epoch = owner.Epoch }, owner.Silo, giveUpAt).ConfigureAwait(false);
    }

    private void ThrowIfHopeless(in Operation call, CancellationToken cancellationToken)
    {
        if (call.MayBeRepeat)
        {
            // A silo that stops cannot wait for the deadline, just as one that crashes cannot.
            if (ownership.IsClosed)
            {
                throw Unavailable(call, "had not replied when this silo stopped.");
            }

            return;
        }

        ownership.ThrowIfStopped();
        cancellationToken.ThrowIfCancellationRequested();
        if (diagnosis.NeedsOperator(call.Partition))
        {
            throw Unavailable(call, $"does not serve it. {diagnosis.OutageOf(call.Partition).Advice}");
        }
    }

    /// <summary>Throws for the outcomes after which another try is of no use.</summary>
    private void ThrowIfFinal(in Operation call, in Outcome outcome)
    {
        if (outcome.Kind == OutcomeKind.InDoubt)
        {
            throw Unavailable(call, "went away before it replied.");
        }

        if (outcome.Kind != OutcomeKind.Failed)
        {
            return;
        }

        var failure = outcome.Failure!;
        if (call.MayBeRepeat)
        {
            // The failure's own message would say that nothing was changed, which holds only for this try.
            throw Unavailable(call, $"did not reply, and then failed with {failure.GetType().Name}.", failure);
        }

        ExceptionDispatchInfo.Throw(failure);
    }

    private F2UnavailableException TimedOut(in Operation call, long start, long end)
    {
        // An owner may be up as far as the ownership can tell, and still fail every call.
        var owner = ownership.OwnerOf(call.Partition)?.Silo.Address;
        var failure = owner is null ? null : links.FailureSince(start, owner);
        var why = failure?.ToString() ?? diagnosis.OutageOf(call.Partition).Advice;
        var waited = TimeSpan.FromMilliseconds(end - start);
        return Unavailable(call, $"did not answer for it within {waited.TotalSeconds:0.#} s. {why}", failure?.Error);
    }

    private F2UnavailableException Unavailable(in Operation call, string whatOwnerDid, Exception? cause = null)
    {
        var effect = call switch
        {
            { IsRead: true } => "",
            { MayBeRepeat: true } => " The change may or may not have been made: read the state again.",
            _ => " Nothing was changed.",
        };
        var provider = $"F2 grain storage '{settings.Name}'";
        var outage = diagnosis.OutageOf(call.Partition);
        if (outage.Owner is null)
        {
            return new($"{provider} has no dataset yet. {outage.Advice}{effect}");
        }

        return new($"{provider} has partition {call.Partition} in {outage.Owner}, which {whatOwnerDid}{effect}", cause);
    }
}
