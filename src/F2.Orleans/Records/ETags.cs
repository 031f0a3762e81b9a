using System.Globalization;
using F2.Storage;

namespace F2.Orleans.Records;

/// <summary>An ETag is a record's version in decimal digits.</summary>
internal static class ETags
{
    private static readonly F2Version Unmatchable = new(-1);

    public static string? Of(F2Version version) => version.Exists ? version.ToString() : null;

    /// <summary>The version that a write with this ETag expects, or null if any will do.</summary>
    public static F2Version? Expectation(string? etag)
    {
        if (string.IsNullOrEmpty(etag))
        {
            return F2Version.None;
        }

        if (etag == "*")
        {
            return null;
        }

        // The parser also takes zeros in front and null characters at the end, which no ETag of ours has.
        var mayBeOurs = etag[0] != '0' && char.IsAsciiDigit(etag[^1]);
        if (mayBeOurs && long.TryParse(etag, NumberStyles.None, CultureInfo.InvariantCulture, out var version))
        {
            return new F2Version(version);
        }

        return Unmatchable;
    }
}
