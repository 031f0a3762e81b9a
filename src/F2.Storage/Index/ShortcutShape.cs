using System.Numerics;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Index;

/// <summary>
/// The layout of a <see cref="ShortcutTable"/>. It has one line for each chunk: a word with the chunk's extent, and
/// then entries of a few bytes each.
/// </summary>
/// <param name="Depth">The depth of the directory.</param>
/// <param name="EntriesPerLine">How many entries of each chunk are kept.</param>
/// <param name="Origin">The cold log's address from which entries count.</param>
/// <param name="ExtentBits">
/// The bits of an entry that hold its extent. At least eight more hold the end of its hash.
/// </param>
internal readonly record struct ShortcutShape(int Depth, int EntriesPerLine, long Origin, int ExtentBits)
{
    private const int WordBytes = sizeof(ulong);

    // An entry is read as one word, and a byte of that is for the hash.
    private const int MaxExtentBits = 56;

    // So that the table of a short log is not outgrown at once.
    private const int ExtraReachBytes = 1 << 20;

    // So that the lines of short chunks, whose lengths vary most, have room to spare too.
    private const int ExtraEntriesPerLine = 4;

    /// <summary>Whole bytes for the extent, and one more for the hash.</summary>
    public int EntryBytes => ((ExtentBits + 7) / 8) + 1;

    public int LineBytes => Align.Up(WordBytes + (EntriesPerLine * EntryBytes), WordBytes);

    /// <summary>The table has a spare word at its end, because even its last entry is read as a whole word.</summary>
    public long Bytes => ((long)LineBytes << Depth) + WordBytes;

    /// <summary>The first address that an entry cannot hold.</summary>
    public long End => Origin + ((1L << (ExtentBits - Extent.ClassBits)) * Record.Alignment);

    /// <summary>
    /// The shape for an index within a limit on memory, or null if it would cover too few keys to help.
    /// </summary>
    public static ShortcutShape? For(int depth, long keys, LogRange cold, long maxBytes)
    {
        // Entries reach far enough for the whole log to be written once more.
        var reachBytes = (2 * (cold.End - cold.Begin)) + ExtraReachBytes;
        var addressBits = BitOperations.Log2((ulong)(reachBytes / Record.Alignment)) + 1;
        var extentBits = Math.Min(addressBits + Extent.ClassBits, MaxExtentBits);
        var shape = new ShortcutShape(depth, EntriesPerLine: 0, cold.Begin, extentBits);

        // Half as many entries again as the average chunk has are enough for nearly every chunk.
        var averageEntries = keys >> depth;
        var wantedEntries = averageEntries + (averageEntries / 2) + ExtraEntriesPerLine;
        var maxLineBytes = Align.Down((maxBytes - WordBytes) >> depth, WordBytes);
        var fittingEntries = (maxLineBytes - WordBytes) / shape.EntryBytes;
        var entries = Math.Min(fittingEntries, wantedEntries);

        var coversMostKeys = entries > averageEntries / 2;
        return coversMostKeys ? shape with { EntriesPerLine = (int)entries } : null;
    }
}
