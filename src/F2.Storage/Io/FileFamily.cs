using System.Globalization;

namespace F2.Storage.Io;

/// <summary>Files named by a prefix and a number, such as <c>hot-0000000007.f2</c>.</summary>
internal readonly record struct FileFamily(string Prefix)
{
    private const string Extension = ".f2";

    public static FileFamily Hot { get; } = new("hot-");

    public static FileFamily Cold { get; } = new("cold-");

    public static FileFamily Chunks { get; } = new("chunks-");

    public static FileFamily Journal { get; } = new("journal-");

    public static FileFamily Index { get; } = new("index-");

    public static FileFamily Reserve { get; } = new("reserve-");

    /// <summary>The families that hold data, which are all but <see cref="Reserve"/>.</summary>
    public static IReadOnlyList<FileFamily> All { get; } = [Hot, Cold, Chunks, Journal, Index];

    public string NameOf(long number) =>
        string.Create(CultureInfo.InvariantCulture, $"{Prefix}{number:D10}{Extension}");

    /// <summary>The numbers of the members among <paramref name="names"/>, in ascending order.</summary>
    public List<long> NumbersIn(IEnumerable<string> names)
    {
        List<long> numbers = [];
        foreach (var name in names)
        {
            if (TryParseNumber(name, out var number))
            {
                numbers.Add(number);
            }
        }

        numbers.Sort();
        return numbers;
    }

    private bool TryParseNumber(string name, out long number)
    {
        number = 0;
        if (!name.StartsWith(Prefix, StringComparison.Ordinal) || !name.EndsWith(Extension, StringComparison.Ordinal))
        {
            return false;
        }

        var digits = name.AsSpan()[Prefix.Length..^Extension.Length];
        if (!long.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out number))
        {
            return false;
        }

        // A name with other padding, such as hot-7.f2, is not one of the store's.
        return name == NameOf(number);
    }
}
