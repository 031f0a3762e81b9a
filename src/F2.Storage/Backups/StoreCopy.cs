using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage.Backups;

/// <summary>Copies an image's files byte for byte, syncs them, and checks the copy. The caller commits it.</summary>
internal sealed class StoreCopy(
    StoreImage source,
    Disk target,
    Action<double>? progress,
    CancellationToken cancellationToken
)
{
    private const int BufferBytes = 256 << 10;

    private readonly Manifest _manifest = source.Manifest;

    // Starts at 1, because progress is divided by it.
    private long _plannedBytes = 1;

    public long CopiedBytes { get; private set; }

    /// <summary>The size of the whole image: what was copied, plus what the target had already.</summary>
    public long TotalBytes { get; private set; }

    /// <summary>Copies what the target lacks. It writes no block of the logs that the target holds.</summary>
    /// <param name="held">The logs that the target has already. The source's logs must continue them.</param>
    public async Task RunAsync(TierState? held)
    {
        var logBytes = StoredLog.All.Select(log => MissingRange(log, held)).Sum(range => range.End - range.Begin);
        var journalBytes = source.JournalEnd - _manifest.JournalBegin;
        _plannedBytes += logBytes + journalBytes;

        await CopyJournalAsync().ConfigureAwait(false);
        source.ReleaseJournal?.Invoke();
        await CopySnapshotAsync().ConfigureAwait(false);

        // So far only the journal and the snapshot are copied, and no backup shares those with another.
        TotalBytes = CopiedBytes + StoredLog.All.Sum(WholeBytesOf);
        foreach (var log in StoredLog.All)
        {
            await CopyLogAsync(log, MissingRange(log, held)).ConfigureAwait(false);
        }
    }

    /// <summary>The addresses of a log that the image has and the target lacks.</summary>
    private LogRange MissingRange(StoredLog log, TierState? held)
    {
        var whole = log.RangeIn(_manifest.Tiers);
        var heldEnd = held is null ? 0 : log.RangeIn(held.Value).End;
        return new LogRange(Math.Max(whole.Begin, heldEnd), whole.End);
    }

    private long WholeBytesOf(StoredLog log) =>
        FilePart.Covering(log.RangeIn(_manifest.Tiers), log.Family, _manifest.SegmentBytes).Sum(part => part.Bytes);

    private async Task CopyLogAsync(StoredLog log, LogRange range)
    {
        foreach (var (name, from, to) in FilePart.Covering(range, log.Family, _manifest.SegmentBytes))
        {
            await CopyAsync(name, from, to).ConfigureAwait(false);
        }

        await CheckAsync(() => VerifyAsync(log, range)).ConfigureAwait(false);
    }

    private async Task CopySnapshotAsync()
    {
        if (_manifest.Snapshot == 0)
        {
            return;
        }

        await CopyAsync(FileFamily.Index.NameOf(_manifest.Snapshot), from: 0, to: null).ConfigureAwait(false);
        await CheckAsync(() => IndexSnapshot.VerifyAsync(target, _manifest, BufferBytes)).ConfigureAwait(false);
    }

    private async Task CopyJournalAsync()
    {
        if (!_manifest.HasJournal)
        {
            return;
        }

        var range = new LogRange(_manifest.JournalBegin, source.JournalEnd);
        foreach (var (name, from, to) in FilePart.Covering(range, FileFamily.Journal, _manifest.JournalSegmentBytes))
        {
            await CopyAsync(name, from, to).ConfigureAwait(false);
        }

        await target.RunAsync(ExtendLastJournalFile).ConfigureAwait(false);
        using var journal = new JournalReader(target, _manifest, BufferBytes, NullLogger.Instance);
        await CheckAsync(() => journal.VerifyAsync(source.JournalEnd)).ConfigureAwait(false);
    }

    /// <summary>
    /// The file in which the journal ends must have its full length. Writing its last block gives it that, and the gap
    /// before that block reads as zeros.
    /// </summary>
    private void ExtendLastJournalFile()
    {
        var segmentBytes = _manifest.JournalSegmentBytes;
        using var last = target.Create(FileFamily.Journal.NameOf(source.JournalEnd / segmentBytes));
        using var zeros = target.NewWriteBuffer(Disk.BlockBytes);
        zeros.Span.Clear();
        target.Write(last, segmentBytes - Disk.BlockBytes, zeros.Span);
        target.Sync(last);
    }

    /// <summary>Copies a part of a file and syncs it. Without an end, it copies up to the last whole block.</summary>
    private async Task CopyAsync(string name, long from, long? to)
    {
        using var original = await source.Disk.RunAsync(() => source.Disk.Open(name, to ?? 0)).ConfigureAwait(false);
        using var copy = await target.RunAsync(() => target.Create(name)).ConfigureAwait(false);
        using var buffer = source.Disk.NewWriteBuffer(BufferBytes);
        var end = to ?? Align.Down(source.Disk.LengthOf(original), Disk.BlockBytes);
        for (var offset = from; offset < end; offset += BufferBytes)
        {
            cancellationToken.ThrowIfCancellationRequested();
            var length = (int)Math.Min(BufferBytes, end - offset);
            await source.Disk.ReadAsync(original, offset, buffer.Pointer, length).ConfigureAwait(false);
            await target.RunAsync(() => target.Write(copy, offset, buffer.Span[..length])).ConfigureAwait(false);
            CopiedBytes += length;
            progress?.Invoke(Math.Min(1, (double)CopiedBytes / _plannedBytes));
        }

        await target.RunAsync(() => target.Sync(copy)).ConfigureAwait(false);
    }

    private async Task VerifyAsync(StoredLog log, LogRange range)
    {
        using var file = log.FileOn(target, _manifest.Seed, _manifest.SegmentBytes, BufferBytes);
        await target.RunAsync(() => file.Segments.Open(range.Begin, range.End)).ConfigureAwait(false);
        await foreach (
            var step in LogScanner.ScanAsync(file, range, BufferBytes, cancellationToken).ConfigureAwait(false)
        )
        {
            if (step.Damage is { } damage)
            {
                throw file.Damage(damage.Begin);
            }
        }
    }

    /// <summary>Runs a check of the copy. Damage in a fresh copy most likely comes from the source.</summary>
    private async Task CheckAsync(Func<Task> verify)
    {
        try
        {
            await verify().ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            var path = source.Disk.Files.DirectoryPath;
            throw new F2StorageException(
                F2StorageError.Damaged,
                $"The copy of '{path}' has damaged data, so it was not finished. "
                    + $"Run 'f2 verify' on '{path}', and 'f2 salvage' if that finds the damage too.",
                exception
            );
        }
    }
}
