using System.Diagnostics;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Logging;
using F2.Orleans.Partitions;
using F2.Storage;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// The source's side of a handoff: copy while serving, copy what changed meanwhile, and release the partitions to each
/// target in turn. Before a release any failure leaves the partitions here. After it they are the target's.
/// </summary>
internal sealed class HandoffSender(
    OwnStore self,
    PeerTable peers,
    HandoffBoard board,
    HandoffStreams streams,
    CopySource source,
    HandoffRelease release,
    ClusterNews news,
    NodeSettings settings,
    ILogger logger
)
{
    // Changes are chased until so few are left that copying them under the freeze is quick,
    // or until it is clear that they never will be.
    private const int FewChanges = 256;
    private const int MaxChases = 8;

    /// <summary>The owned partitions that belong in another store that can take them now.</summary>
    public List<PlannedMove> Plan()
    {
        var state = self.State;
        if (state.Map is not { Stores.Count: > 1 } map || board.Damage is not null)
        {
            return [];
        }

        List<PlannedMove> moves = [];
        foreach (var partitions in state.Held(HoldingKind.Owned).GroupBy(map.HomeOf))
        {
            if (partitions.Key is not { } home || home == self.Id || !map.Stores[home].IsKnownToAll)
            {
                continue;
            }

            if (peers.Find(home) is { Status: { Phase: Phase.Running, IsRestoring: false } } target)
            {
                moves.Add(new PlannedMove(target, [.. partitions]));
            }
        }

        return moves;
    }

    /// <summary>Makes one attempt. One caller at a time.</summary>
    public async Task SendAsync(List<PlannedMove> moves, CancellationToken cancellationToken)
    {
        var attempt = new HandoffAttempt(
            board.FirstOpenAttempt,
            self.Status(),
            new ChangedKeys(settings.ChangedKeyBytes)
        );
        List<HandoffStream> targets = [];
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        try
        {
            targets = await streams.OpenAsync(attempt, moves, cancellationToken).ConfigureAwait(false);
            if (targets.Count == 0)
            {
                // The next round would otherwise ask the same targets again at once.
                await Task.Delay(settings.Heartbeat / 4, cancellationToken).ConfigureAwait(false);
                return;
            }

            await MoveAsync(attempt, targets, ended.Token).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.Damaged)
        {
            board.Damage = exception.Message;
            throw;
        }
        finally
        {
            // A step that is still on its way is not sent again.
            await ended.CancelAsync().ConfigureAwait(false);
            int[] partitions = [.. targets.SelectMany(target => target.Partitions)];
            await release.ReopenAsync(partitions, settings.Heartbeat, cancellationToken).ConfigureAwait(false);
            board.EndAttempt();
            news.Announce();
        }
    }

    private static Dictionary<int, HandoffStream> ByPartition(List<HandoffStream> targets)
    {
        Dictionary<int, HandoffStream> streamOf = [];
        foreach (var target in targets)
        {
            foreach (var partition in target.Partitions)
            {
                streamOf.Add(partition, target);
            }
        }

        return streamOf;
    }

    private async Task MoveAsync(
        HandoffAttempt attempt,
        List<HandoffStream> targets,
        CancellationToken cancellationToken
    )
    {
        var clock = Stopwatch.StartNew();
        var streamOf = ByPartition(targets);
        var copy = new HandoffCopy(source, streamOf, attempt.Changed, cancellationToken);
        board.Transfers = streamOf.ToDictionary(stream => stream.Key, stream => stream.Value.Target.StoreId);
        await copy.CopyAllAsync().ConfigureAwait(false);

        long longestPauseMs = 0;
        foreach (var target in targets)
        {
            var chases = 0;
            do
            {
                await copy.CopyChangesAsync().ConfigureAwait(false);
                await target.SyncAsync(cancellationToken).ConfigureAwait(false);
                chases++;
            } while (chases < MaxChases && attempt.Changed.Count > FewChanges);

            var pause = Stopwatch.StartNew();
            await release.FreezeAndReleaseAsync(attempt, target, copy, cancellationToken).ConfigureAwait(false);
            longestPauseMs = Math.Max(longestPauseMs, pause.ElapsedMilliseconds);
        }

        var bytes = targets.Sum(target => target.BytesSent);
        logger.HandedOver(settings.Name, streamOf.Count, bytes, clock.ElapsedMilliseconds, longestPauseMs);
    }
}
