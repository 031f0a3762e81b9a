using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Backups;

/// <summary>
/// Checks that the logs of an earlier backup are those of a store, before the next backup builds on them.
/// </summary>
internal static class LogComparison
{
    private const int BufferBytes = 256 << 10;

    /// <summary>The name of the first file in which the source differs from what the target holds, or null.</summary>
    /// <param name="source">The store.</param>
    /// <param name="target">The backup's files.</param>
    /// <param name="held">The logs that the target should have.</param>
    /// <param name="comparesBytes">
    /// Whether to read the files, or only to see that they exist and are long enough.
    /// </param>
    /// <param name="cancellationToken">Abandons the comparison.</param>
    public static async Task<string?> FindDifferenceAsync(
        StoreImage source,
        Disk target,
        TierState held,
        bool comparesBytes,
        CancellationToken cancellationToken
    )
    {
        using var sourceBuffer = source.Disk.NewWriteBuffer(BufferBytes);
        using var targetBuffer = target.NewWriteBuffer(BufferBytes);
        var listing = await target.RunAsync(target.List).ConfigureAwait(false);
        var names = listing.ToHashSet();
        foreach (var (name, from, to) in SharedParts(source, held))
        {
            using var original = await source.Disk.RunAsync(() => source.Disk.Open(name, to)).ConfigureAwait(false);
            using var copy = await target
                .RunAsync(() => names.Contains(name) ? target.Open(name, 0) : null)
                .ConfigureAwait(false);
            if (copy is null || target.LengthOf(copy) < to)
            {
                return name;
            }

            if (comparesBytes && !await AreEqualAsync(original, copy, from, to).ConfigureAwait(false))
            {
                return name;
            }
        }

        return null;

        async Task<bool> AreEqualAsync(IFile original, IFile copy, long from, long to)
        {
            for (var offset = from; offset < to; offset += BufferBytes)
            {
                cancellationToken.ThrowIfCancellationRequested();
                var length = (int)Math.Min(BufferBytes, to - offset);
                var readingSource = source.Disk.ReadAsync(original, offset, sourceBuffer.Pointer, length).AsTask();
                var readingTarget = target.ReadAsync(copy, offset, targetBuffer.Pointer, length).AsTask();
                await Task.WhenAll(readingSource, readingTarget).ConfigureAwait(false);
                if (!sourceBuffer.Span[..length].SequenceEqual(targetBuffer.Span[..length]))
                {
                    return false;
                }
            }

            return true;
        }
    }

    /// <summary>What the source still needs of the logs that the target holds.</summary>
    private static IEnumerable<FilePart> SharedParts(StoreImage source, TierState held) =>
        StoredLog.All.SelectMany(log =>
        {
            var shared = new LogRange(log.RangeIn(source.Manifest.Tiers).Begin, log.RangeIn(held).End);
            return FilePart.Covering(shared, log.Family, source.Manifest.SegmentBytes);
        });
}
