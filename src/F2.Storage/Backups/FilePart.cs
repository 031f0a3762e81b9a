using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Backups;

/// <summary>The bytes of one file from offset <paramref name="From"/> up to offset <paramref name="To"/>.</summary>
internal readonly record struct FilePart(string Name, long From, long To)
{
    public long Bytes => To - From;

    /// <summary>The parts of a log's files that hold a range of addresses. The first starts at a whole block.</summary>
    public static IEnumerable<FilePart> Covering(LogRange range, FileFamily family, long segmentBytes)
    {
        if (range.Begin >= range.End)
        {
            yield break;
        }

        var address = Align.Down(range.Begin, Disk.BlockBytes);
        while (address < range.End)
        {
            var (number, from) = Math.DivRem(address, segmentBytes);
            var to = Math.Min(segmentBytes, from + range.End - address);
            yield return new FilePart(family.NameOf(number), from, to);
            address += to - from;
        }
    }
}
