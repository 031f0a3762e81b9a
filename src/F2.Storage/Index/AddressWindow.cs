using F2.Storage.Log;

namespace F2.Storage.Index;

/// <summary>
/// The addresses that index entries can tell apart. An entry keeps only the low bits of its address, so it is read
/// as the one address with those bits in a window around its log's begin. An entry outside it would be misread.
/// </summary>
/// <remarks>
/// Half of the window lies ahead of the begin, and holds the log. The other half lies behind, and holds the entries
/// of truncated records until they are swept from the index.
/// </remarks>
internal readonly record struct AddressWindow
{
    private const int SpansPerWindow = 8;

    private readonly long _mask;

    /// <param name="addressBits">How many of an entry's address bits count. Tests use fewer than it has.</param>
    public AddressWindow(int addressBits)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(addressBits, IndexEntry.AddressBits);
        _mask = ((long)Record.Alignment << addressBits) - 1;
        BehindBytes = Bytes / 2;
    }

    public static AddressWindow Widest { get; } = new(IndexEntry.AddressBits);

    public long Bytes => _mask + 1;

    public long BehindBytes { get; private init; }

    public long AheadBytes => Bytes - BehindBytes;

    /// <summary>
    /// The unit in which settings are capped. Writers wait when the hot log is three spans long, which leaves one
    /// for the writes that are already past that check.
    /// </summary>
    public long SpanBytes => Bytes / SpansPerWindow;

    /// <summary>The same window for a log that is never truncated, and so has no entries behind its begin.</summary>
    public AddressWindow AllAhead() => this with { BehindBytes = 0 };

    /// <summary>An entry's full address, given a recent begin of its log.</summary>
    public long AddressOf(IndexEntry entry, long begin)
    {
        var lowest = begin - BehindBytes;
        return lowest + ((entry.LowAddress - lowest) & _mask);
    }
}
