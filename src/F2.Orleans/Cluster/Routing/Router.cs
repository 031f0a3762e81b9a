using System.Collections.Concurrent;
using System.Diagnostics;
using System.Runtime.ExceptionServices;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Orleans.Cluster.Routing;

/// <summary>Takes a call to its partition's owner, here or on another silo, waiting a bounded time for one. Only an owner's answer is ever returned.</summary>
internal sealed class Router(Node node, ITransport transport)
{
    private readonly ConcurrentDictionary<SiloAddress, PeerLink> _links = new();
    private long _lastBatchId;

    /// <summary>Returns an outcome that is done or a conflict.</summary>
    /// <exception cref="F2UnavailableException">No owner answered in time.</exception>
    public ValueTask<Outcome> ExecuteAsync(in Operation operation, CancellationToken cancellationToken) =>
        node.Partitions.TryEnter(operation.Partition) ? node.Partitions.RunAsync(operation, cancellationToken) : RouteAsync(operation, cancellationToken);

    /// <summary>The same for a write or clear, with fewer steps where the partition is here.</summary>
    public ValueTask<F2WriteResult> ChangeAsync(in Operation operation, CancellationToken cancellationToken)
    {
        return node.Partitions.TryEnter(operation.Partition) ? node.Partitions.ChangeAsync(operation, cancellationToken) : ResultOf(RouteAsync(operation, cancellationToken));

        static async ValueTask<F2WriteResult> ResultOf(ValueTask<Outcome> routing)
        {
            var outcome = await routing.ConfigureAwait(false);
            return new F2WriteResult(outcome.Kind == OutcomeKind.Done, outcome.Version);
        }
    }

    public void Forget(SiloAddress silo) => _links.TryRemove(silo, out _);

    private async ValueTask<Outcome> RouteAsync(Operation operation, CancellationToken cancellationToken)
    {
        var start = Stopwatch.GetTimestamp();
        operation = operation.Value is null ? operation : operation with { Value = StoredValue.Stamp(operation.Value) };
        while (true)
        {
            var next = node.Changed.Next;
            node.ThrowIfRefusing();
            cancellationToken.ThrowIfCancellationRequested();
            var outcome = await TryOwnerAsync(operation, cancellationToken).ConfigureAwait(false);
            switch (outcome.Kind)
            {
                case OutcomeKind.Done or OutcomeKind.Conflict:
                    return outcome;
                case OutcomeKind.Failed:
                    ExceptionDispatchInfo.Throw(outcome.Failure!);
                    break;
                case OutcomeKind.InDoubt:
                    throw Unavailable(operation, "went away before it replied");
                case OutcomeKind.Unanswered when operation.Kind != OperationKind.Read:
                    // The write may have been made, so it is too late to cancel it.
                    (operation, cancellationToken) = (operation with { MayBeRepeat = true }, CancellationToken.None);
                    break;
            }

            if (Stopwatch.GetElapsedTime(start) > node.Settings.OwnerWaitTimeout)
            {
                throw Unavailable(operation, $"did not answer for it within {node.Settings.OwnerWaitTimeout.TotalSeconds:0.#} s. " + (node.SiloOf(operation.Partition) is null
                    ? "Start a silo on that directory. If its disk is gone for good, restore its backup, or, without one, call DeclareLostAsync"
                    : "Its silo is up. If it was restored, it waits for all other stores, or lacks the partition: see its log"));
            }

            await node.WaitForNewsAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    private async ValueTask<Outcome> TryOwnerAsync(Operation operation, CancellationToken cancellationToken)
    {
        if (node.Partitions.TryEnter(operation.Partition))
        {
            return await node.Partitions.RunAsync(operation, cancellationToken).ConfigureAwait(false);
        }

        if (!node.IsServing || node.Keeper.State.Map?.Partitions[operation.Partition] is not { } entry || entry.Owner == node.Id || node.Peers.Find(entry.Owner) is not { } owner)
        {
            return default;
        }

        // A change that cannot be repeated is in doubt once it is sent to a silo that has just died. A read finds that out without harm.
        var link = _links.GetOrAdd(owner.Silo, static (silo, router) => router.NewLink(silo), this);
        if (!operation.IsRepeatable && !link.HasJustAnswered && (await SendAsync(new Operation(OperationKind.Read, operation.Key)).ConfigureAwait(false)).Kind == OutcomeKind.Unanswered)
        {
            return default;
        }

        return await SendAsync(operation).ConfigureAwait(false);

        Task<Outcome> SendAsync(Operation sent) => link.SendAsync(sent with { Epoch = entry.Epoch });
    }

    private PeerLink NewLink(SiloAddress silo) => new(node, transport, silo, () => Interlocked.Increment(ref _lastBatchId));

    private F2UnavailableException Unavailable(in Operation operation, string what)
    {
        var effect = operation.Kind == OperationKind.Read ? "" : operation.MayBeRepeat ? " The change may or may not have been made: read the state again." : " Nothing was changed.";
        return new F2UnavailableException(node.Keeper.State.Map is { } map
            ? $"F2 grain storage '{node.Name}' has partition {operation.Partition} in {map.Describe(map.Partitions[operation.Partition].Owner)}, which {what}.{effect}"
            : $"F2 grain storage '{node.Name}' has no dataset yet. Start a silo that has one, or, for a first deployment, "
                + $"{node.Settings.InitialSiloCount} silos with empty directories, as InitialSiloCount says.{effect}");
    }
}
