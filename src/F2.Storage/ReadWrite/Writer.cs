using F2.Storage.Compression;
using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Scheduling;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

/// <summary>
/// Takes a write through as many attempts as it needs, doing between them what an attempt may not: read the disk, and
/// wait. Until an attempt succeeds nothing has changed, so a write that is cancelled or fails here leaves no trace.
/// </summary>
internal sealed class Writer(
    Disk disk,
    TierSet tiers,
    RecordWriter records,
    Reader reader,
    Journal? journal,
    Visibility visibility,
    Maintenance maintenance,
    SpaceAdmission space,
    Counters counters
)
{
    public ValueTask<WriteOutcome> WriteAsync(in WriteRequest request, CancellationToken cancellationToken) =>
        CompressAndWriteAsync(request, tiers.Hasher.Of(request.Key.Span), seen: null, cancellationToken);

    /// <summary>
    /// The paper's Algorithm 1: find the newest record in any tier, compute, and insert unless a newer one has come.
    /// </summary>
    public async ValueTask<WriteOutcome> ReadModifyWriteAsync<TState>(
        ReadOnlyMemory<byte> key,
        TState state,
        F2Updater<TState> update,
        CancellationToken cancellationToken
    )
    {
        var hash = tiers.Hasher.Of(key.Span);
        while (true)
        {
            using var current = ScratchBuffer.Rent();
            using var updated = ScratchBuffer.Rent();
            var seen = await reader
                .FindAsync(key, hash, current, Purpose.Pass, cancellationToken)
                .ConfigureAwait(false);
            try
            {
                update(current.Written.Span, seen.State.Exists, state, updated);
                Limits.CheckValue(updated.Written.Length, nameof(update));
            }
            catch
            {
                // The exception may reveal the value that the updater saw, so that value must be durable first.
                await visibility.WhenDurable(seen.State).ConfigureAwait(false);
                throw;
            }

            var request = new WriteRequest(RecordKind.Value, key, updated.Written, seen.State.Visible);
            var outcome = await CompressAndWriteAsync(request, hash, seen, cancellationToken).ConfigureAwait(false);
            if (outcome.Status == WriteStatus.Written)
            {
                return outcome;
            }
        }
    }

    /// <summary>Compresses the value if that pays. All that follows deals only in the stored bytes.</summary>
    private ValueTask<WriteOutcome> CompressAndWriteAsync(
        in WriteRequest request,
        KeyHash hash,
        in Observation? seen,
        CancellationToken cancellationToken
    )
    {
        var isLongValue = request.Kind == RecordKind.Value && request.Value.Length >= tiers.Sizing.MinCompressedBytes;
        if (isLongValue && CompressedValue.TryCompress(request.Value.Span, out var compressed))
        {
            return WriteCompressedAsync(request, compressed, hash, seen, cancellationToken);
        }

        return WriteAsync(request, hash, seen, cancellationToken);
    }

    /// <summary>Keeps the compressed bytes until the last attempt has ended, and then disposes them.</summary>
    private async ValueTask<WriteOutcome> WriteCompressedAsync(
        WriteRequest plain,
        RentedBytes compressed,
        KeyHash hash,
        Observation? seen,
        CancellationToken cancellationToken
    )
    {
        using (compressed)
        {
            var request = plain with { Kind = RecordKind.CompressedValue, Value = compressed.Memory };
            return await WriteAsync(request, hash, seen, cancellationToken).ConfigureAwait(false);
        }
    }

    private ValueTask<WriteOutcome> WriteAsync(
        in WriteRequest request,
        KeyHash hash,
        in Observation? seen,
        CancellationToken cancellationToken
    )
    {
        if (!space.Admits(request))
        {
            return AdmitAndWriteAsync(request, hash, cancellationToken);
        }

        var outcome = maintenance.Admits() ? Attempt(request, hash, seen) : new WriteOutcome(WriteStatus.Retry);
        if (outcome.IsFinal)
        {
            return KeepPaceAsync(outcome);
        }

        return RetryUntilFinalAsync(request, hash, outcome, hasPromise: false, cancellationToken);
    }

    /// <summary>Waits until the disk's reserve allows the write, and then makes it.</summary>
    private async ValueTask<WriteOutcome> AdmitAndWriteAsync(
        WriteRequest request,
        KeyHash hash,
        CancellationToken cancellationToken
    )
    {
        var promisedBytes = await space.AdmitAsync(request, cancellationToken).ConfigureAwait(false);
        try
        {
            var start = new WriteOutcome(WriteStatus.Retry);
            var hasPromise = promisedBytes > 0;
            return await RetryUntilFinalAsync(request, hash, start, hasPromise, cancellationToken)
                .ConfigureAwait(false);
        }
        finally
        {
            space.Release(promisedBytes);
        }
    }

    /// <summary>
    /// Does what the last outcome calls for and tries again, until an outcome is final. A write that has a promise of
    /// space from the reserve is not checked against the reserve again.
    /// </summary>
    private async ValueTask<WriteOutcome> RetryUntilFinalAsync(
        WriteRequest request,
        KeyHash hash,
        WriteOutcome outcome,
        bool hasPromise,
        CancellationToken cancellationToken
    )
    {
        Observation? seen = null;
        while (!outcome.IsFinal)
        {
            switch (outcome.Status)
            {
                case WriteStatus.NeedsLookup:
                    counters.WritesThatReadDisk.Increment();
                    seen = await reader
                        .FindAsync(request.Key, hash, value: null, Purpose.Pass, cancellationToken)
                        .ConfigureAwait(false);
                    break;
                case WriteStatus.NeedsLogRoom:
                    await tiers.Hot.Log.WaitForRoomAsync(cancellationToken).ConfigureAwait(false);
                    break;
                case WriteStatus.NeedsJournalRoom:
                    var entryBytes = JournalFormat.EntryBytes(request.Key.Length, request.Value.Length);
                    await journal!.WaitForRoomAsync(entryBytes, cancellationToken).ConfigureAwait(false);
                    break;
                default:
                    // Another write may have got in first, so the result of an earlier lookup is out of date.
                    seen = null;
                    break;
            }

            if (!hasPromise && !space.Admits(request))
            {
                await space.WaitForRoomAsync(cancellationToken).ConfigureAwait(false);
            }

            while (!maintenance.Admits())
            {
                counters.WriteStalls.Increment();
                await maintenance.WaitForRoomAsync(cancellationToken).ConfigureAwait(false);
            }

            cancellationToken.ThrowIfCancellationRequested();
            outcome = Attempt(request, hash, seen);
        }

        return await KeepPaceAsync(outcome).ConfigureAwait(false);
    }

    /// <summary>
    /// Holds back the end of a write whose caller is ahead of background work. The pause comes after the write, so
    /// that it overlaps the commit, and no other write can get between a lookup and the write that relies on it.
    /// </summary>
    private ValueTask<WriteOutcome> KeepPaceAsync(in WriteOutcome outcome)
    {
        var isWritten = outcome.Status == WriteStatus.Written;
        var pause = isWritten ? maintenance.PauseAfterWrite(outcome.Appended) : TimeSpan.Zero;
        return pause == TimeSpan.Zero ? new(outcome) : PauseAsync(outcome, pause);
    }

    /// <summary>It cannot be cancelled, because the write has been made.</summary>
    private async ValueTask<WriteOutcome> PauseAsync(WriteOutcome outcome, TimeSpan pause)
    {
        counters.WriteStalls.Increment();
        await Task.Delay(pause).ConfigureAwait(false);
        return outcome;
    }

    private WriteOutcome Attempt(in WriteRequest request, KeyHash hash, in Observation? seen)
    {
        disk.ThrowIfFailed();
        var content = new RecordContent(request.Kind, request.Key.Span, request.Value.Span, request.Version);
        var outcome = TryWriteWithinCap(content, hash, request.Expected, seen);
        if (outcome.Appended)
        {
            maintenance.CountAppend(request.Kind, content.HotSize);
        }

        if (request.Kind == RecordKind.Tombstone && outcome.Status == WriteStatus.Written)
        {
            maintenance.ReclaimIfTight();
        }

        return outcome;
    }

    private WriteOutcome TryWriteWithinCap(
        in RecordContent content,
        KeyHash hash,
        F2Version? expected,
        in Observation? seen
    )
    {
        if (tiers.Cap is not { } cap)
        {
            return records.TryWrite(content, hash, expected, seen);
        }

        if (!cap.TryClaim(content.HotSize))
        {
            return new WriteOutcome(WriteStatus.Retry);
        }

        try
        {
            return records.TryWrite(content, hash, expected, seen);
        }
        finally
        {
            cap.Release(content.HotSize);
        }
    }
}
