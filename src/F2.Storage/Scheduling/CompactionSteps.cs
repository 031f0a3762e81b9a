using F2.Storage.Compaction;
using F2.Storage.Durability;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Scheduling;

/// <summary>
/// Runs compaction as steps. A round compacts the oldest part of one log and is one step. A pass is as many rounds as
/// it takes to compact all that the log held at its start. A checkpoint that is due follows each round. A pass
/// over another log makes way for rounds of the hot log, because writers may be waiting for those.
/// </summary>
internal sealed class CompactionSteps(
    TierSet tiers,
    Journal? journal,
    StepRunner steps,
    CheckpointSteps checkpoints,
    CompactionPolicy policy,
    ReclaimPolicy reclaim
)
{
    // A cold round covers at least as much as a hot one, so this many keep up while a quarter of what they read is
    // garbage.
    private const int ColdRoundsPerRun = 4;

    // A pass copies every live cold record. A full compaction leaves it out unless garbage exceeds 1/64 of them.
    private const int ColdGarbageDivisor = 64;

    private readonly RoundPace _hotPace = new(tiers.Hot.Log);
    private readonly RoundPace _coldPace = new(tiers.Cold.Log);
    private readonly RoundPace _chunkPace = new(tiers.Cold.Index.Log);

    public HotColdCompaction HotCold { get; } = new(tiers);

    public ColdColdCompaction ColdCold { get; } = new(tiers);

    public ChunkLogCompaction ChunkLog { get; } = new(tiers);

    public Task RunHotColdIfDueAsync(CancellationToken cancellationToken) =>
        RepeatWhileDueAsync(
            () => policy.HotColdIsDue,
            token => HotColdRoundAsync(policy.HotColdTarget, token),
            maxRounds: 1,
            cancellationToken
        );

    public Task RunColdColdIfDueAsync() =>
        RepeatWhileDueAsync(
            () => policy.ColdColdIsDue,
            token => ColdColdRoundAsync(policy.ColdColdTarget, token),
            maxRounds: ColdRoundsPerRun,
            CancellationToken.None
        );

    public Task RunChunkLogIfDueAsync() =>
        RepeatWhileDueAsync(
            () => policy.ChunkLogIsDue,
            token => ChunkLogRoundAsync(policy.ChunkLogTarget, token),
            maxRounds: int.MaxValue,
            CancellationToken.None
        );

    public Task EvictIfDueAsync() =>
        steps.RunIfDueAsync(() => policy.EvictionIsDue, MakeRoomInCacheAsync, CancellationToken.None);

    /// <summary>Moves all records so far to the cold log, drops all garbage so far, and frees the disk.</summary>
    public async Task CompactAllAsync(CancellationToken cancellationToken)
    {
        await PassOverHotLogAsync(cancellationToken).ConfigureAwait(false);

        // The records that a cache no longer wants count as live until a pass has met them.
        var hasGarbage = tiers.Cold.Log.Length > tiers.Cold.LiveBytes + (tiers.Cold.LiveBytes / ColdGarbageDivisor);
        if (hasGarbage || tiers.MayDropRecords)
        {
            await PassOverColdLogAsync(isWanted: () => true, cancellationToken).ConfigureAwait(false);
        }

        await PassOverChunkLogAsync(cancellationToken).ConfigureAwait(false);
        await checkpoints.TakeAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Runs the passes that free a full disk.</summary>
    public async Task ReclaimIfDueAsync()
    {
        if (!reclaim.IsDue)
        {
            return;
        }

        reclaim.Begin();
        try
        {
            // The hot log comes first: a cold record becomes garbage only when its tombstone leaves the hot log.
            await PassOverHotLogAsync(CancellationToken.None).ConfigureAwait(false);
            if (reclaim.ColdLogIsWorthIt)
            {
                await ReclaimColdLogAsync().ConfigureAwait(false);
            }
        }
        catch (F2StorageException)
        {
            reclaim.Request();
            throw;
        }
        finally
        {
            reclaim.End();
        }
    }

    /// <summary>Passes over the cold log while the disk is tight. After that, the usual policy takes over.</summary>
    private async Task ReclaimColdLogAsync()
    {
        var end = tiers.Cold.Log.Tail;
        var hotRoundsBefore = HotCold.Rounds;
        await PassOverColdLogAsync(isWanted: () => tiers.Space.IsTight, CancellationToken.None).ConfigureAwait(false);

        // An unfinished pass leaves garbage that another pass can free, and so does a hot round during the pass.
        var onlyPaddingIsLeft = tiers.Cold.Log.Begin >= end && HotCold.Rounds == hotRoundsBefore;
        if (onlyPaddingIsLeft)
        {
            reclaim.NoteColdPass();
        }
    }

    private async Task RepeatWhileDueAsync(
        Func<bool> isDue,
        Func<CancellationToken, Task> round,
        int maxRounds,
        CancellationToken cancellationToken
    )
    {
        for (var rounds = 0; rounds < maxRounds; rounds++)
        {
            var wasDue = await steps.RunIfDueAsync(isDue, round, cancellationToken).ConfigureAwait(false);
            if (!wasDue)
            {
                return;
            }

            await checkpoints.TakeIfDueAsync(cancellationToken).ConfigureAwait(false);
        }
    }

    private Task PassOverHotLogAsync(CancellationToken cancellationToken) =>
        PassOverAsync(tiers.Hot.Log, HotColdRoundAsync, isWanted: () => true, cancellationToken);

    private Task PassOverColdLogAsync(Func<bool> isWanted, CancellationToken cancellationToken) =>
        PassOverAsync(
            tiers.Cold.Log,
            (end, token) => ColdColdRoundAsync(Math.Min(end, policy.ColdColdTarget), token),
            isWanted,
            cancellationToken
        );

    private Task PassOverChunkLogAsync(CancellationToken cancellationToken) =>
        PassOverAsync(tiers.Cold.Index.Log, ChunkLogRoundAsync, isWanted: () => true, cancellationToken);

    private async Task PassOverAsync(
        HybridLog log,
        Func<long, CancellationToken, Task> round,
        Func<bool> isWanted,
        CancellationToken cancellationToken
    )
    {
        var end = log.Tail;
        var isColdLog = log == tiers.Cold.Log;
        var isChunkLog = log == tiers.Cold.Index.Log;
        while (await steps.RunIfDueAsync(RoundIsDue, RoundAsync, cancellationToken).ConfigureAwait(false))
        {
            await checkpoints.TakeIfDueAsync(cancellationToken).ConfigureAwait(false);

            // A hot round writes chunks, so on a full disk it has to wait until the old chunks are freed.
            var makesWayForHotLog = isColdLog || (isChunkLog && !tiers.Space.IsFull);
            if (makesWayForHotLog)
            {
                await RunHotColdIfDueAsync(cancellationToken).ConfigureAwait(false);
            }

            // Each round leaves old chunks behind, which a tight disk cannot keep until the pass ends.
            var mustFreeChunks = !isChunkLog && tiers.Space.IsTight && reclaim.ChunkLogIsWorthIt;
            if (mustFreeChunks)
            {
                await PassOverChunkLogAsync(cancellationToken).ConfigureAwait(false);
            }
        }

        bool RoundIsDue() => log.Begin < end && isWanted();

        Task RoundAsync(CancellationToken token) => round(end, token);
    }

    private async Task HotColdRoundAsync(long target, CancellationToken cancellationToken)
    {
        if (tiers.Cap is { } cap)
        {
            target = Math.Min(target, tiers.Hot.Log.Begin + cap.MaxRoundBytes);
        }

        await MakeRoomInCacheAsync(cancellationToken).ConfigureAwait(false);
        await _hotPace.RunAsync(target, FlushAndCompactAsync).ConfigureAwait(false);

        async Task FlushAndCompactAsync(long until, long end)
        {
            // A compacted tombstone leaves no version for readers to wait on, so it must be durable by then.
            if (journal is not null)
            {
                await journal.FlushAsync().ConfigureAwait(false);
            }

            await HotCold.RunRoundAsync(until, end, cancellationToken).ConfigureAwait(false);
        }
    }

    private async Task ColdColdRoundAsync(long target, CancellationToken cancellationToken)
    {
        await MakeRoomInCacheAsync(cancellationToken).ConfigureAwait(false);
        if (tiers.Cold.Log.Begin < target)
        {
            await _coldPace.RunAsync(target, CompactAsync).ConfigureAwait(false);
        }

        Task CompactAsync(long until, long end) => ColdCold.RunRoundAsync(until, end, cancellationToken);
    }

    private async Task ChunkLogRoundAsync(long target, CancellationToken cancellationToken)
    {
        await MakeRoomInCacheAsync(cancellationToken).ConfigureAwait(false);
        if (tiers.Cold.Index.Log.Begin < target)
        {
            await CompactChunksAsync(target, cancellationToken).ConfigureAwait(false);
        }
    }

    /// <summary>
    /// Frees the room that a round needs under a cache's cap. It is a part of that round's step, so that no other
    /// round can take the room first. The work that writes the least comes first, and makes room for the next.
    /// </summary>
    private async Task MakeRoomInCacheAsync(CancellationToken cancellationToken)
    {
        if (tiers.Cap is not { } cap)
        {
            return;
        }

        while (true)
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (cap.CheckpointIsDue)
            {
                await checkpoints.TakeWithinStepAsync().ConfigureAwait(false);
            }
            else if (policy.ChunkLogIsDue)
            {
                await CompactChunksAsync(policy.ChunkLogTarget, cancellationToken).ConfigureAwait(false);
            }
            else if (cap.EvictionIsDue)
            {
                var target = Math.Max(policy.ColdColdTarget, tiers.Cold.Log.Begin + cap.BytesToEvict);
                await _coldPace.RunAsync(target, EvictAsync).ConfigureAwait(false);
            }
            else
            {
                return;
            }
        }

        Task EvictAsync(long until, long end) => ColdCold.EvictAsync(until, end, cancellationToken);
    }

    private Task CompactChunksAsync(long target, CancellationToken cancellationToken)
    {
        var limit = Math.Min(target, tiers.Cold.Index.Log.Begin + reclaim.MaxChunkRoundBytes);
        return _chunkPace.RunAsync(limit, (until, end) => ChunkLog.RunRoundAsync(until, end, cancellationToken));
    }
}
