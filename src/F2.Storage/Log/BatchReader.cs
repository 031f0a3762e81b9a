using System.Runtime.InteropServices;
using F2.Storage.Io;
using F2.Storage.Threading;

namespace F2.Storage.Log;

/// <summary>Reads many records of a log at once, with one disk read for all that lie close together.</summary>
internal static class BatchReader
{
    private const int MaxGapBytes = 4096;
    private const int MaxRunBytes = 80 << 10;

    /// <summary>
    /// Visits the records that are flushed and, up to the limit on values, intact, one at a time, and returns the indexes
    /// of the other extents. The caller reads those singly, and so learns what is the matter with each.
    /// </summary>
    public static async Task<List<int>> ReadAsync(
        HybridLog log,
        Extent[] extents,
        int valueLimit,
        BackgroundLane lane,
        Action<int, Record> visit
    )
    {
        var flushed = log.Flushed;
        List<int> unread = [];
        List<int> order = [];
        for (var i = 0; i < extents.Length; i++)
        {
            if (!extents[i].IsNone)
            {
                (extents[i].Address >= log.Begin && extents[i].Address < flushed ? order : unread).Add(i);
            }
        }

        order.Select(i => extents[i].Bits).ToArray().AsSpan().Sort(CollectionsMarshal.AsSpan(order));
        var runs = Runs(extents, order, flushed).ToList();
        var reads = new Task<FileRange?>[runs.Count];
        await lane.ReadEachAsync(runs.Count, async r =>
            {
                reads[r] = log
                    .File.Segments.ReadAsync(runs[r].Bytes.Begin, (int)(runs[r].Bytes.End - runs[r].Bytes.Begin))
                    .AsTask();
                await ((Task)reads[r]).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            })
            .ConfigureAwait(false);
        await lane;

        for (var r = 0; r < runs.Count; r++)
        {
            using var bytes = reads[r].IsCompletedSuccessfully ? await reads[r].ConfigureAwait(false) : null;
            for (var position = runs[r].First; position < runs[r].Next; position++)
            {
                if (bytes is not { } range || !TryVisit(order[position], range))
                {
                    unread.Add(order[position]);
                }
            }
        }

        return unread;

        bool TryVisit(int index, FileRange range)
        {
            var address = extents[index].Address;
            if (log.File.Checksums.Verify(range.From(address), address, flushed, valueLimit, out _) != Verdict.Intact)
            {
                return false;
            }

            visit(index, Record.In(range.From(address)));
            return true;
        }
    }

    private static IEnumerable<(int First, int Next, LogRange Bytes)> Runs(
        Extent[] extents,
        List<int> order,
        long flushed
    )
    {
        for (int first = 0, next = 0; first < order.Count; first = next)
        {
            var begin = extents[order[first]].Address;
            var end = begin;
            for (
                ;
                next < order.Count && extents[order[next]].Address <= end + MaxGapBytes && end - begin < MaxRunBytes;
                next++
            )
            {
                end = Math.Max(end, extents[order[next]].Address + extents[order[next]].MaxSize);
            }

            yield return (first, next, new LogRange(begin, Math.Min(end, flushed)));
        }
    }
}
