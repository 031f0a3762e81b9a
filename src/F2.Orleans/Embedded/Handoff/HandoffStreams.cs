using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>Opens the streams of an attempt.</summary>
internal sealed class HandoffStreams(StoreHost host, Func<SiloAddress, IHandoffCalls> connect, NodeSettings settings)
{
    /// <summary>Returns a stream to each target that has reserved its partitions.</summary>
    public async Task<List<HandoffStream>> OpenAsync(
        HandoffAttempt attempt,
        List<PlannedMove> moves,
        CancellationToken cancellationToken
    )
    {
        // A store that opened on a full disk has not yet made sure that its next run counts on from here.
        await host.RaiseVersionsAsync(attempt.Number).ConfigureAwait(false);

        List<HandoffStream> streams = [];
        foreach (var move in moves)
        {
            var isStillOwned = Array.TrueForAll(move.Partitions, partition => attempt.Source.Owned[partition]);
            if (!isStillOwned)
            {
                continue;
            }

            // A target refuses while it is still dropping an earlier copy.
            var stream = new HandoffStream(attempt, move, connect(move.Target.Status.Silo), host, settings);
            if (await stream.TryReserveAsync(cancellationToken).ConfigureAwait(false))
            {
                streams.Add(stream);
            }
        }

        return streams;
    }
}
