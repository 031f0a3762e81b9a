using System.Globalization;
using F2.Storage;

namespace F2.Orleans.Storage;

/// <summary>An ETag is a record's version in decimal digits.</summary>
internal static class ETags
{
    private static readonly F2Version Unmatchable = new(-1);

    public static string? Of(F2Version version) => version.Exists ? version.ToString() : null;

    /// <summary>The version that a write with this ETag expects, or null if any will do.</summary>
    public static F2Version? Expectation(string? etag) =>
        etag switch
        {
            null or "" => F2Version.None,
            "*" => null,
            _ when etag[0] != '0'
                    && char.IsAsciiDigit(etag[^1])
                    && long.TryParse(etag, NumberStyles.None, CultureInfo.InvariantCulture, out var version) =>
                new F2Version(version),
            _ => Unmatchable,
        };
}
