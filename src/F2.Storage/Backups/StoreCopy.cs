using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage.Backups;

/// <summary>A checkpoint and the journal up to an address, in files that stay as they are for as long as this is used.</summary>
internal sealed record StoreImage(Disk Disk, Manifest Manifest, long JournalEnd)
{
    /// <summary>Called once the journal is no longer needed.</summary>
    public Action? ReleaseJournal { get; init; }
}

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
    private long _plannedBytes = 1;

    public long CopiedBytes { get; private set; }

    /// <summary>What was copied, and what the target had.</summary>
    public long TotalBytes { get; private set; }

    /// <summary>Copies what the target lacks. It writes no block of the logs that the target holds.</summary>
    /// <param name="held">The logs that the target has already, which the source's continue.</param>
    public async Task RunAsync(TierState? held)
    {
        var logs = StoredLog
            .All.Select(log => (Log: log, Range: log.RangeIn(_manifest.Tiers)))
            .Select(whole =>
                whole with
                {
                    Range = whole.Range with
                    {
                        Begin = Math.Max(whole.Range.Begin, held is { } state ? whole.Log.RangeIn(state).End : 0),
                    },
                }
            )
            .ToList();
        _plannedBytes +=
            logs.Sum(log => log.Range.End - log.Range.Begin) + (source.JournalEnd - _manifest.JournalBegin);

        await CopyJournalAsync().ConfigureAwait(false);
        source.ReleaseJournal?.Invoke();
        if (_manifest.Snapshot != 0)
        {
            await CopyAsync(FileFamily.Index.NameOf(_manifest.Snapshot), 0, to: null).ConfigureAwait(false);
            await CheckAsync(() => IndexSnapshot.VerifyAsync(target, _manifest, BufferBytes)).ConfigureAwait(false);
        }

        TotalBytes =
            CopiedBytes
            + StoredLog
                .All.Select(log => log.RangeIn(_manifest.Tiers))
                .Sum(range => Parts(FileFamily.Hot, _manifest.SegmentBytes, range).Sum(part => part.To - part.From));
        foreach (var (log, range) in logs)
        {
            foreach (var (name, from, to) in Parts(log.Family, _manifest.SegmentBytes, range))
            {
                await CopyAsync(name, from, to).ConfigureAwait(false);
            }

            await CheckAsync(() => VerifyAsync(log, range)).ConfigureAwait(false);
        }
    }

    /// <summary>The name of the first file in which the source differs from what the target holds, or null.</summary>
    /// <param name="held">The logs that the target should have.</param>
    /// <param name="comparesBytes">Whether to read them, or only to see that the files are there and long enough.</param>
    public async Task<string?> FindDifferenceAsync(TierState held, bool comparesBytes)
    {
        using var ours = source.Disk.NewWriteBuffer(BufferBytes);
        using var theirs = target.NewWriteBuffer(BufferBytes);
        var names = (await target.RunAsync(target.List).ConfigureAwait(false)).ToHashSet();
        foreach (
            var (name, from, to) in StoredLog.All.SelectMany(log =>
                Parts(
                    log.Family,
                    _manifest.SegmentBytes,
                    new LogRange(log.RangeIn(_manifest.Tiers).Begin, log.RangeIn(held).End)
                )
            )
        )
        {
            using var original = await source.Disk.RunAsync(() => source.Disk.Open(name, to)).ConfigureAwait(false);
            using var copy = await target
                .RunAsync(() => names.Contains(name) ? target.Open(name, 0) : null)
                .ConfigureAwait(false);
            if (copy is null || target.LengthOf(copy) < to)
            {
                return name;
            }

            for (var offset = from; comparesBytes && offset < to; offset += BufferBytes)
            {
                cancellationToken.ThrowIfCancellationRequested();
                var length = (int)Math.Min(BufferBytes, to - offset);
                await Task.WhenAll(
                        source.Disk.ReadAsync(original, offset, ours.Pointer, length).AsTask(),
                        target.ReadAsync(copy, offset, theirs.Pointer, length).AsTask()
                    )
                    .ConfigureAwait(false);
                if (!ours.Span[..length].SequenceEqual(theirs.Span[..length]))
                {
                    return name;
                }
            }
        }

        return null;
    }

    /// <summary>The whole blocks that hold a range, by file.</summary>
    private static IEnumerable<(string Name, long From, long To)> Parts(
        FileFamily family,
        long segmentBytes,
        LogRange range
    )
    {
        for (var address = Align.Down(range.Begin, Disk.BlockBytes); range.Begin < range.End && address < range.End; )
        {
            var (number, from) = Math.DivRem(address, segmentBytes);
            var to = Math.Min(segmentBytes, from + range.End - address);
            yield return (family.NameOf(number), from, to);
            address += to - from;
        }
    }

    private async Task CopyJournalAsync()
    {
        if (!_manifest.HasJournal)
        {
            return;
        }

        foreach (
            var (name, from, to) in Parts(
                FileFamily.Journal,
                _manifest.JournalSegmentBytes,
                new LogRange(_manifest.JournalBegin, source.JournalEnd)
            )
        )
        {
            await CopyAsync(name, from, to).ConfigureAwait(false);
        }

        // The file in which the journal ends must have its full length. What lies between reads as zeros.
        await target
            .RunAsync(() =>
            {
                using var last = target.Create(
                    FileFamily.Journal.NameOf(source.JournalEnd / _manifest.JournalSegmentBytes)
                );
                using var zeros = target.NewWriteBuffer(Disk.BlockBytes);
                zeros.Span.Clear();
                target.Write(last, _manifest.JournalSegmentBytes - Disk.BlockBytes, zeros.Span);
                target.Sync(last);
            })
            .ConfigureAwait(false);
        using var journal = new JournalReader(target, _manifest, BufferBytes, NullLogger.Instance);
        await CheckAsync(() => journal.VerifyAsync(source.JournalEnd)).ConfigureAwait(false);
    }

    private async Task CopyAsync(string name, long from, long? to)
    {
        using var original = await source.Disk.RunAsync(() => source.Disk.Open(name, to ?? 0)).ConfigureAwait(false);
        using var copy = await target.RunAsync(() => target.Create(name)).ConfigureAwait(false);
        using var buffer = source.Disk.NewWriteBuffer(BufferBytes);
        for (
            var (offset, end) = (from, to ?? Align.Down(source.Disk.LengthOf(original), Disk.BlockBytes));
            offset < end;
            offset += BufferBytes
        )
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
        var scanner = new LogScanner(file, range, BufferBytes);
        await using var disposal = scanner.ConfigureAwait(false);
        while (await scanner.MoveNextAsync().ConfigureAwait(false))
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (scanner.Damage is { } damage)
            {
                throw file.Damage(damage.Begin);
            }
        }
    }

    /// <summary>Damage in a fresh copy most likely comes from its source.</summary>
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
                $"The copy of '{path}' has damaged data, so it was not finished. Run 'f2 verify' on '{path}', and 'f2 salvage' if that finds the damage too.",
                exception
            );
        }
    }
}
