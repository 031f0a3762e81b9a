using System.Collections.Concurrent;
using System.Runtime.ExceptionServices;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Orleans.Cluster.Routing;

/// <summary>
/// Takes a call to its partition's owner, here or on another silo, waiting a bounded time for one. Only an owner's answer is
/// ever returned. A change that fails in doubt has been made by then, or never will be.
/// </summary>
internal sealed class Router(Node node, ITransport transport)
{
    private readonly ConcurrentDictionary<SiloAddress, PeerLink> _links = new();
    private long _lastBatchId;

    /// <summary>Returns an outcome that is done or a conflict.</summary>
    /// <exception cref="F2UnavailableException">No owner answered in time.</exception>
    public ValueTask<Outcome> ExecuteAsync(in Operation operation, CancellationToken cancellationToken) =>
        node.Partitions.TryEnter(operation)
            ? node.Partitions.RunAsync(operation, cancellationToken)
            : RouteAsync(operation, cancellationToken);

    /// <summary>The same for a write or clear, with fewer steps where the partition is here.</summary>
    public ValueTask<F2WriteResult> ChangeAsync(in Operation operation, CancellationToken cancellationToken)
    {
        return node.Partitions.TryEnter(operation)
            ? node.Partitions.ChangeAsync(operation, cancellationToken)
            : ResultOf(RouteAsync(operation, cancellationToken));

        static async ValueTask<F2WriteResult> ResultOf(ValueTask<Outcome> routing)
        {
            var outcome = await routing.ConfigureAwait(false);
            return new F2WriteResult(outcome.Kind == OutcomeKind.Done, outcome.Version);
        }
    }

    public void Forget(SiloAddress silo) => _links.TryRemove(silo, out _);

    private async ValueTask<Outcome> RouteAsync(Operation operation, CancellationToken cancellationToken)
    {
        var start = SiloClock.Now;
        var lastTryAt = SiloClock.After(node.Settings.OwnerWaitTimeout, start);
        var giveUpAt = SiloClock.After(node.Settings.LongestCall, start);
        operation = operation.Value is null ? operation : operation with { Value = StoredValue.Stamp(operation.Value) };
        while (true)
        {
            var next = node.Changed.Next;
            ThrowIfHopeless(operation, cancellationToken);
            var outcome = await TryOwnerAsync(operation, giveUpAt, cancellationToken).ConfigureAwait(false);
            switch (outcome.Kind)
            {
                case OutcomeKind.Done or OutcomeKind.Conflict:
                    return outcome;
                case OutcomeKind.Failed when operation.MayBeRepeat:
                    // Its own message would say that nothing was changed, which holds only for this try.
                    throw Unavailable(
                        operation,
                        $"did not reply, and then failed with {outcome.Failure!.GetType().Name}.",
                        outcome.Failure
                    );
                case OutcomeKind.Failed:
                    ExceptionDispatchInfo.Throw(outcome.Failure!);
                    break;
                case OutcomeKind.InDoubt:
                    throw Unavailable(operation, "went away before it replied.");
                case OutcomeKind.Unanswered when operation.Kind != OperationKind.Read:
                    // The change may have been made, and may still be until its deadline. It is too late to cancel or fail before that.
                    operation = operation with { MayBeRepeat = true };
                    cancellationToken = CancellationToken.None;
                    lastTryAt = giveUpAt;
                    break;
            }

            if (SiloClock.Now >= lastTryAt)
            {
                var waited = TimeSpan.FromMilliseconds(lastTryAt - start);
                var failure = FailureSince(start, operation.Partition);
                var why = failure?.ToString() ?? Diagnose(operation.Partition);
                throw Unavailable(
                    operation,
                    $"did not answer for it within {waited.TotalSeconds:0.#} s. {why}",
                    failure?.Error
                );
            }

            await node.WaitForNewsAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    private void ThrowIfHopeless(in Operation operation, CancellationToken cancellationToken)
    {
        if (operation.MayBeRepeat)
        {
            // A silo that stops cannot wait for the deadline, just as one that crashes.
            if (node.IsClosed)
            {
                throw Unavailable(operation, "had not replied when this silo stopped.");
            }

            return;
        }

        node.ThrowIfRefusing();
        cancellationToken.ThrowIfCancellationRequested();
        if (node.Keeper.State.Map?.IsContested(operation.Partition) == true)
        {
            throw Unavailable(operation, $"does not serve it. {Diagnose(operation.Partition)}");
        }
    }

    private async ValueTask<Outcome> TryOwnerAsync(
        Operation operation,
        long giveUpAt,
        CancellationToken cancellationToken
    )
    {
        if (node.Partitions.TryEnter(operation))
        {
            return await RunHereAsync(operation, cancellationToken).ConfigureAwait(false);
        }

        if (
            !node.IsServing
            || node.Keeper.State.Map?.Partitions[operation.Partition] is not { } entry
            || entry.Owner == node.Id
        )
        {
            return new Outcome(OutcomeKind.NotHere);
        }

        if (node.Peers.FindWithClock(entry.Owner) is not { } owner)
        {
            return new Outcome(OutcomeKind.NotHere);
        }

        // A change that cannot be repeated is in doubt once it is sent to a silo that has just died.
        var link = _links.GetOrAdd(owner.Status.Silo, static (silo, router) => router.NewLink(silo), this);
        if (
            !operation.IsRepeatable
            && !await link.IsAnsweringAsync(operation.Key, owner, giveUpAt).ConfigureAwait(false)
        )
        {
            return new Outcome(OutcomeKind.NotHere);
        }

        return await link.SendAsync(operation with { Epoch = entry.Epoch }, owner, giveUpAt).ConfigureAwait(false);
    }

    private async ValueTask<Outcome> RunHereAsync(Operation operation, CancellationToken cancellationToken)
    {
        try
        {
            return await node.Partitions.RunAsync(operation, cancellationToken).ConfigureAwait(false);
        }
        catch (F2StorageException exception)
        {
            return new Outcome(OutcomeKind.Failed, Failure: exception);
        }
    }

    private PeerLink NewLink(SiloAddress silo) =>
        new(
            transport,
            silo,
            node.Settings,
            () => Interlocked.Increment(ref _lastBatchId),
            exception => node.NoteFailure(silo, exception)
        );

    /// <summary>A silo may answer every poll, and still fail every call.</summary>
    private SiloFailure? FailureSince(long start, int partition) =>
        node.SiloOf(partition) is { } silo ? _links.GetValueOrDefault(silo)?.FailureSince(start) : null;

    private string Diagnose(int partition) =>
        node.Keeper.State.Map is { } map ? node.Diagnosis.OfPartition(map, partition) : "";

    private F2UnavailableException Unavailable(in Operation operation, string what, Exception? cause = null)
    {
        var effect = operation switch
        {
            { Kind: OperationKind.Read } => "",
            { MayBeRepeat: true } => " The change may or may not have been made: read the state again.",
            _ => " Nothing was changed.",
        };
        if (node.Keeper.State.Map is not { } map)
        {
            return new(
                $"F2 grain storage '{node.Name}' has no dataset yet. {node.Diagnosis.OfMissingDataset()}{effect}"
            );
        }

        var owner = map.Describe(map.Partitions[operation.Partition].Owner);
        return new(
            $"F2 grain storage '{node.Name}' has partition {operation.Partition} in {owner}, which {what}{effect}",
            cause
        );
    }
}
