using System.Runtime.InteropServices;
using F2.Storage.Io;
using F2.Storage.Threading;

namespace F2.Storage.Log;

/// <summary>Reads many records of a log at once, with one disk read for all that lie close together.</summary>
internal static class BatchReader
{
    // Reading over a gap of this size costs less than a second read.
    private const int MaxGapBytes = 4096;
    private const int MaxRunBytes = 80 << 10;

    /// <summary>
    /// Visits, one at a time, the records that are flushed and intact. A value over the limit is not verified.
    /// </summary>
    /// <remarks>Background work gives its lane, which spares the disk. Without one, all reads start at once.</remarks>
    /// <returns>The indexes of the other extents. Reading one of those singly tells why it was not visited.</returns>
    public static async Task<List<int>> ReadAsync(
        HybridLog log,
        Extent[] extents,
        int valueLimit,
        BackgroundLane? lane,
        Action<int, Record> visit
    )
    {
        var flushed = log.Flushed;
        var (order, unread) = SelectFlushed(log, extents, flushed);
        var runs = GroupIntoRuns(extents, order, flushed);
        var reads = new Task<FileRange?>[runs.Count];
        if (lane is null)
        {
            await Task.WhenAll(Enumerable.Range(0, runs.Count).Select(ReadRunAsync)).ConfigureAwait(false);
        }
        else
        {
            await lane.ReadEachAsync(runs.Count, ReadRunAsync).ConfigureAwait(false);
            await lane;
        }

        for (var run = 0; run < runs.Count; run++)
        {
            using var bytes = reads[run].IsCompletedSuccessfully ? await reads[run].ConfigureAwait(false) : null;
            for (var position = runs[run].First; position < runs[run].Next; position++)
            {
                if (bytes is not { } range || !TryVisit(order[position], range))
                {
                    unread.Add(order[position]);
                }
            }
        }

        return unread;

        async Task ReadRunAsync(int run)
        {
            var (begin, end) = runs[run].Addresses;
            reads[run] = log.File.Segments.ReadAsync(begin, (int)(end - begin)).AsTask();

            // A failed read leaves its records unread.
            await ((Task)reads[run]).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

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

    /// <summary>The indexes of the extents that are in the files, by rising address, and those of the others.</summary>
    private static (List<int> InFiles, List<int> Elsewhere) SelectFlushed(HybridLog log, Extent[] extents, long flushed)
    {
        List<int> inFiles = [];
        List<int> elsewhere = [];
        for (var i = 0; i < extents.Length; i++)
        {
            if (extents[i].IsNone)
            {
                continue;
            }

            if (extents[i].Address >= log.Begin && extents[i].Address < flushed)
            {
                inFiles.Add(i);
            }
            else
            {
                elsewhere.Add(i);
            }
        }

        var sortKeys = inFiles.Select(i => extents[i].Bits).ToArray();
        sortKeys.AsSpan().Sort(CollectionsMarshal.AsSpan(inFiles));
        return (inFiles, elsewhere);
    }

    private static List<Run> GroupIntoRuns(Extent[] extents, List<int> order, long flushed)
    {
        List<Run> runs = [];
        var next = 0;
        while (next < order.Count)
        {
            var first = next;
            var begin = extents[order[first]].Address;
            var end = begin;
            while (next < order.Count)
            {
                var extent = extents[order[next]];
                if (extent.Address > end + MaxGapBytes || end - begin >= MaxRunBytes)
                {
                    break;
                }

                end = Math.Max(end, extent.Address + extent.MaxSize);
                next++;
            }

            runs.Add(new Run(first, next, new LogRange(begin, Math.Min(end, flushed))));
        }

        return runs;
    }

    /// <summary>One disk read, which serves the sorted extents from position First up to Next.</summary>
    private readonly record struct Run(int First, int Next, LogRange Addresses);
}
