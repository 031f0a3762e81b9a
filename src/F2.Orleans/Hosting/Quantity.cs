using System.Globalization;
using System.Text.RegularExpressions;

namespace F2.Orleans.Hosting;

/// <summary>Reads sizes and times as people type them, the same under every culture.</summary>
internal static partial class Quantity
{
    public const string SizeExamples = "a size such as 268435456, 256MB, 256 MiB or 1.5GB";
    public const string TimeExamples = "a time such as 500ms, 20s, 2min, 30d or 00:00:20";

    // Somewhat less than fits in a TimeSpan.
    private const long MaxMilliseconds = 360_000_000_000_000;

    // A point always starts a fraction, and so does a comma unless three digits follow it.
    // "1,500" could mean either, and is refused.
    private const string NumberAndUnit = """
        \A(?:
            (?<whole> [0-9]{1,3} (?:[,.][0-9]{3}){2,} )    # 1,000,000 or 1.000.000
          | (?<whole> [0-9]{1,3} (?:[\s_'][0-9]{3})+ )     # 1 000, 1_000 or 1'000
          | (?<whole> [0-9]+ ) (?: \.(?<fraction>[0-9]+) | ,(?<fraction>[0-9]{1,2}) )?    # 15, 1.5 or 1,5
          | \.(?<fraction>[0-9]+)                          # .5
        )
        \s* (?<unit>[a-z]*) \z
        """;

    /// <summary>
    /// Returns null if the text is not a size. MB and MiB both mean 2^20 bytes, as in Redis and PostgreSQL.
    /// </summary>
    public static long? ParseSize(string text)
    {
        if (Split(text) is not var (number, unit) || BytesIn(unit) is not { } unitBytes)
        {
            return null;
        }

        var isPartOfByte = unitBytes == 1 && !decimal.IsInteger(number);
        if (isPartOfByte || number > long.MaxValue / unitBytes)
        {
            return null;
        }

        return (long)(number * unitBytes);
    }

    /// <summary>
    /// Returns null if the text is not a time. A bare number is not: <see cref="TimeSpan"/> would read days.
    /// </summary>
    public static TimeSpan? ParseTime(string text)
    {
        if (text.Contains(':', StringComparison.Ordinal))
        {
            return TimeSpan.TryParse(text, CultureInfo.InvariantCulture, out var time) ? time : null;
        }

        if (Split(text) is not var (number, unit) || MillisecondsIn(unit) is not { } unitMilliseconds)
        {
            return null;
        }

        if (number >= MaxMilliseconds / unitMilliseconds)
        {
            return null;
        }

        return TimeSpan.FromMilliseconds((double)(number * unitMilliseconds));
    }

    private static long? BytesIn(string unit) =>
        unit switch
        {
            "" or "b" or "byte" or "bytes" => 1,
            "k" or "ki" or "kb" or "kib" => 1L << 10,
            "m" or "mi" or "mb" or "mib" => 1L << 20,
            "g" or "gi" or "gb" or "gib" => 1L << 30,
            "t" or "ti" or "tb" or "tib" => 1L << 40,
            _ => null,
        };

    private static int? MillisecondsIn(string unit) =>
        unit switch
        {
            "ms" or "millisecond" or "milliseconds" => 1,
            "s" or "sec" or "second" or "seconds" => 1000,
            "m" or "min" or "minute" or "minutes" => 60_000,
            "h" or "hour" or "hours" => 3_600_000,
            "d" or "day" or "days" => 86_400_000,
            _ => null,
        };

    private static (decimal Number, string Unit)? Split(string text)
    {
        var match = Pattern().Match(text.Trim().ToLowerInvariant());
        if (!match.Success)
        {
            return null;
        }

        // Either part may be empty, so each gets a zero that changes nothing.
        var whole = string.Concat(match.Groups["whole"].Value.Where(char.IsAsciiDigit));
        var plain = $"0{whole}.{match.Groups["fraction"].Value}0";
        if (!decimal.TryParse(plain, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out var number))
        {
            return null;
        }

        return (number, match.Groups["unit"].Value);
    }

    [GeneratedRegex(NumberAndUnit, RegexOptions.IgnorePatternWhitespace)]
    private static partial Regex Pattern();
}
