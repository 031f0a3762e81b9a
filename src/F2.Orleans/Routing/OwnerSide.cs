using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>
/// One try of a routed call on the silo that is thought to own its partition. A change whose earlier try may have been
/// made is not made blindly again, and is not reported as a conflict with itself.
/// </summary>
internal static class OwnerSide
{
    /// <param name="partitions">This silo's state.</param>
    /// <param name="call">The call.</param>
    /// <param name="caller">The silo that sent it, or null for this one.</param>
    /// <param name="cancellationToken">Is honoured until a change is made.</param>
    public static ValueTask<Outcome> TryAsync(
        LocalPartitions partitions,
        in Operation call,
        IRemoteCaller? caller,
        CancellationToken cancellationToken
    )
    {
        if (call.IsRead)
        {
            var isHere = partitions.TryRead(call, caller, out var reading, cancellationToken);
            return isHere ? reading : new ValueTask<Outcome>(Outcome.NotHere);
        }

        if (call.MustNotBeMadeAgain)
        {
            return RecognizeAsync(partitions, call, caller);
        }

        return ChangeAsync(partitions, call, caller, cancellationToken);
    }

    private static async ValueTask<Outcome> ChangeAsync(
        LocalPartitions partitions,
        Operation change,
        IRemoteCaller? caller,
        CancellationToken cancellationToken
    )
    {
        if (!partitions.TryChange(change, caller, out var changing, cancellationToken))
        {
            return Outcome.NotHere;
        }

        var result = await changing.ConfigureAwait(false);
        if (result.Succeeded)
        {
            return new Outcome(OutcomeKind.Done, result.Version.Value);
        }

        if (change.MayBeRepeat)
        {
            // This try changed nothing. So if the partition has moved meanwhile, its next owner can do the looking.
            return await RecognizeAsync(partitions, change, caller).ConfigureAwait(false);
        }

        return new Outcome(OutcomeKind.Conflict, result.Version.Value);
    }

    /// <summary>
    /// Looks for an earlier try's effect. A write knows its own value by the stamp in it, and a clear knows an absence.
    /// </summary>
    private static async ValueTask<Outcome> RecognizeAsync(
        LocalPartitions partitions,
        Operation change,
        IRemoteCaller? caller
    )
    {
        var read = new Operation(OperationKind.Read, change.Key, Epoch: change.Epoch);
        if (!partitions.TryRead(read, caller, out var reading, CancellationToken.None))
        {
            return Outcome.NotHere;
        }

        var stored = await reading.ConfigureAwait(false);
        var isOwn = stored.Value.Span.SequenceEqual(change.Value);
        return isOwn ? new Outcome(OutcomeKind.Done, stored.VersionNumber) : new Outcome(OutcomeKind.InDoubt);
    }
}
