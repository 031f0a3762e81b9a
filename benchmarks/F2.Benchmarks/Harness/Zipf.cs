namespace F2.Benchmarks.Harness;

/// <summary>
/// Ranks from 0 whose frequency falls as a power, by the method of Gray and others (1994), as in YCSB.
/// </summary>
internal sealed class Zipf
{
    private readonly long _count;
    private readonly double _zeta;
    private readonly double _firstTwo;
    private readonly double _alpha;
    private readonly double _eta;

    public Zipf(long count, double theta)
    {
        // The tail of the sum is taken as an integral, which is exact to many digits by then.
        var summed = (int)Math.Min(count, 10_000);
        _count = count;
        _zeta =
            Enumerable.Range(1, summed).Sum(rank => Math.Pow(rank, -theta))
            + ((Math.Pow(count + 0.5, 1 - theta) - Math.Pow(summed + 0.5, 1 - theta)) / (1 - theta));
        _firstTwo = 1 + Math.Pow(2, -theta);
        _alpha = 1 / (1 - theta);
        _eta = (1 - Math.Pow(2.0 / count, 1 - theta)) / (1 - (_firstTwo / _zeta));
    }

    /// <summary>Spreads ranks over keys, so that popular keys were not loaded next to each other.</summary>
    public static long Scramble(long rank, long count) => (long)Math.BigMul(Mix((ulong)rank), (ulong)count, out _);

    public static ulong Mix(ulong value)
    {
        value = (value + 1) * 0x9E37_79B9_7F4A_7C15;
        value = (value ^ (value >> 32)) * 0xD6E8_FEB8_6659_FD93;
        return value ^ (value >> 29);
    }

    public static double Uniform(ulong bits) => (bits >> 11) * (1.0 / (1UL << 53));

    public long Rank(double uniform) =>
        uniform * _zeta < 1 ? 0
        : uniform * _zeta < _firstTwo ? 1
        : Math.Min(_count - 1, (long)(_count * Math.Pow((_eta * uniform) - _eta + 1, _alpha)));
}
