using System.Globalization;
using System.Text.RegularExpressions;

namespace F2.Orleans.Hosting;

/// <summary>Reads sizes and times as people type them, the same under every culture.</summary>
internal static partial class Quantity
{
    public const string SizeExamples = "a size such as 268435456, 256MB, 256 MiB or 1.5GB";
    public const string TimeExamples = "a time such as 500ms, 20s, 2min or 00:00:20";

    /// <summary>MB and MiB both mean 2^20 bytes, as they do to Redis and PostgreSQL.</summary>
    public static long? ParseSize(string text) =>
        Split(text) is var (number, unit)
        && SizeUnit().Match(unit) is { Success: true } match
        && (
            match.Groups[1].Length == 0 ? 0 : 10 * ("kmgt".IndexOf(match.Groups[1].Value, StringComparison.Ordinal) + 1)
        )
            is var shift
        && number <= long.MaxValue >> shift
        && (shift > 0 || decimal.IsInteger(number))
            ? (long)(number * (1L << shift))
            : null;

    /// <summary>A bare number has no unit, so it is refused, where <see cref="TimeSpan"/> would take it for days.</summary>
    public static TimeSpan? ParseTime(string text)
    {
        if (text.Contains(':', StringComparison.Ordinal))
        {
            return TimeSpan.TryParse(text, CultureInfo.InvariantCulture, out var time) ? time : null;
        }

        var (number, unit) = Split(text) ?? (0, "");
        int? milliseconds = unit switch
        {
            "ms" or "millisecond" or "milliseconds" => 1,
            "s" or "sec" or "second" or "seconds" => 1000,
            "m" or "min" or "minute" or "minutes" => 60_000,
            "h" or "hour" or "hours" => 3_600_000,
            _ => null,
        };
        return milliseconds is { } each && number < 100_000_000
            ? TimeSpan.FromMilliseconds((double)(number * each))
            : null;
    }

    private static (decimal Number, string Unit)? Split(string text)
    {
        if (Number().Match(text.Trim().ToLowerInvariant()) is not { Success: true } match)
        {
            return null;
        }

        var digits = string.Concat(match.Groups["whole"].Value.Where(char.IsAsciiDigit));
        return decimal.TryParse(
            $"0{digits}.{match.Groups["fraction"].Value}0",
            NumberStyles.AllowDecimalPoint,
            CultureInfo.InvariantCulture,
            out var number
        )
            ? (number, match.Groups["unit"].Value)
            : null;
    }

    // A point always starts a fraction, and so does a comma unless three digits follow it. "1,500" could mean either, and is refused.
    [GeneratedRegex(
        @"\A(?:(?<whole>[0-9]{1,3}(?:[,.][0-9]{3}){2,}|[0-9]{1,3}(?:[\s_'][0-9]{3})+)|(?<whole>[0-9]+)(?:\.(?<fraction>[0-9]+)|,(?<fraction>[0-9]{1,2}))?|\.(?<fraction>[0-9]+))\s*(?<unit>[a-z]*)\z"
    )]
    private static partial Regex Number();

    [GeneratedRegex(@"\A(?:([kmgt])i?b?|b|bytes?)?\z")]
    private static partial Regex SizeUnit();
}
