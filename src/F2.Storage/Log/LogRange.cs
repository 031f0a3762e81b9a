namespace F2.Storage.Log;

/// <summary>The addresses of a log from <paramref name="Begin"/> up to, but without, <paramref name="End"/>.</summary>
internal readonly record struct LogRange(long Begin, long End)
{
    /// <summary>Whether any of these addresses lies in the segment with this number.</summary>
    public bool Touches(long segment, long segmentBytes)
    {
        if (Begin >= End)
        {
            return false;
        }

        var firstSegment = Begin / segmentBytes;
        var lastSegment = (End - 1) / segmentBytes;
        return segment >= firstSegment && segment <= lastSegment;
    }
}
