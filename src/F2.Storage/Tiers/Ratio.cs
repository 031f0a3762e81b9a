namespace F2.Storage.Tiers;

/// <summary>A fraction or multiple of a size.</summary>
internal readonly record struct Ratio(int Numerator, int Denominator)
{
    /// <summary>Divides first, rounding towards zero, so that a large size does not overflow.</summary>
    public long Of(long bytes) => bytes / Denominator * Numerator;
}
