using F2.Storage.Log;

namespace F2.Storage.Scanning;

/// <summary>
/// A set of records of one range of a log. It has one bit for each stretch as long as a header, since no two records
/// start within one.
/// </summary>
internal sealed class RecordMarks(LogRange range)
{
    private const int BitsPerWord = 64;

    private readonly ulong[] _words = new ulong[WordsFor(range)];

    public LogRange Range => range;

    public long Count { get; private set; }

    public static long MemoryFor(LogRange range) => WordsFor(range) * sizeof(ulong);

    /// <summary>Adds the record that starts at an address of the range.</summary>
    public void Add(long address)
    {
        var (word, bit) = Math.DivRem(PlaceOf(address), BitsPerWord);
        _words[word] |= 1UL << (int)bit;
        Count++;
    }

    /// <summary>Whether the record that starts at an address of the range has been added.</summary>
    public bool Contains(long address) => IsSet(PlaceOf(address));

    /// <summary>Whether a record has been added that lies within some addresses, which end where a record does.</summary>
    public bool ContainsAnyIn(LogRange addresses)
    {
        for (var place = PlaceOf(addresses.Begin); place < PlaceOf(addresses.End); place++)
        {
            if (IsSet(place))
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Moves the end of some addresses up to the end of its stretch, but not beyond the range.</summary>
    public LogRange WidenEnd(LogRange addresses) =>
        addresses with
        {
            End = Math.Min(range.End, AddressOf(PlaceOf(addresses.End - 1) + 1)),
        };

    /// <summary>For each added record that starts within some addresses, gives the few at which it may start.</summary>
    public IEnumerable<LogRange> ListStartsIn(LogRange addresses)
    {
        for (var place = PlaceOf(addresses.Begin); AddressOf(place) < addresses.End; place++)
        {
            if (IsSet(place))
            {
                yield return new LogRange(AddressOf(place), AddressOf(place + 1));
            }
        }
    }

    private static long WordsFor(LogRange range) => ((range.End - range.Begin) / Record.HeaderBytes / BitsPerWord) + 1;

    private long PlaceOf(long address) => (address - range.Begin) / Record.HeaderBytes;

    private long AddressOf(long place) => range.Begin + (place * Record.HeaderBytes);

    private bool IsSet(long place)
    {
        var (word, bit) = Math.DivRem(place, BitsPerWord);
        return (_words[word] & (1UL << (int)bit)) != 0;
    }
}
