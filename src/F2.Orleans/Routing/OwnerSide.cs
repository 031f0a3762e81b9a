using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>
/// One try of a routed call on the silo that is thought to own its partition. A change whose earlier try may have been
/// made is not made blindly again, and is not reported as a conflict with itself.
/// </summary>
internal static class OwnerSide
{
    public static ValueTask<Outcome> TryAsync(IPartitions partitions, in Operation call, in Origin origin)
    {
        if (call.IsRead || !call.MayBeRepeat)
        {
            return partitions.TryAsync(call, origin);
        }

        if (call.MustNotBeMadeAgain)
        {
            return RecognizeAsync(partitions, call, origin);
        }

        return RepeatAsync(partitions, call, origin);
    }

    private static async ValueTask<Outcome> RepeatAsync(IPartitions partitions, Operation change, Origin origin)
    {
        var outcome = await partitions.TryAsync(change, origin).ConfigureAwait(false);
        if (outcome.Kind != OutcomeKind.Conflict)
        {
            return outcome;
        }

        // This try changed nothing. So if the partition has moved meanwhile, its next owner can do the looking.
        return await RecognizeAsync(partitions, change, origin).ConfigureAwait(false);
    }

    /// <summary>
    /// Looks for an earlier try's effect. A write knows its own value by the stamp in it, and a clear knows an absence.
    /// </summary>
    private static async ValueTask<Outcome> RecognizeAsync(IPartitions partitions, Operation change, Origin origin)
    {
        var read = new Operation(OperationKind.Read, change.Key, Epoch: change.Epoch);
        var stored = await partitions.TryAsync(read, origin).ConfigureAwait(false);
        if (stored.Kind != OutcomeKind.Done)
        {
            return stored;
        }

        var isOwn = stored.Value.Span.SequenceEqual(change.Value);
        return isOwn ? new Outcome(OutcomeKind.Done, stored.VersionNumber) : new Outcome(OutcomeKind.InDoubt);
    }
}
