using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

internal enum KeyChoice
{
    Zipf,
    Uniform,

    /// <summary>Reads favour the newest keys, and writes insert.</summary>
    Latest,

    /// <summary>Every key once, in order.</summary>
    Load,
    MixGraphAll,
    MixGraphPrefix,
}

/// <summary>A mix of operations. What is neither a read nor a read-modify-write is an upsert.</summary>
internal sealed record Workload(
    string Name,
    double Reads,
    KeyChoice Keys = KeyChoice.Zipf,
    double ReadModifyWrites = 0,
    double Theta = 0.99
)
{
    // MixGraph has 83 reads to 14 writes. Its 3 seeks are left out, as in the paper.
    private const double MixGraphReads = 83.0 / 97;

    public static Workload Load { get; } = new("load", 0, KeyChoice.Load);

    public static Workload A { get; } = new("YCSB-A", 0.5);

    public static Workload B { get; } = new("YCSB-B", 0.95);

    public static Workload C { get; } = new("YCSB-C", 1);

    public static Workload D { get; } = new("YCSB-D", 0.95, KeyChoice.Latest);

    public static Workload F { get; } = new("YCSB-F", 0.5, ReadModifyWrites: 0.5);

    public static Workload W { get; } = new("YCSB-W", 0.05);

    public static Workload AllDist { get; } = new("MixGraph All-Dist", MixGraphReads, KeyChoice.MixGraphAll);

    public static Workload PrefixDist { get; } = new("MixGraph Prefix-Dist", MixGraphReads, KeyChoice.MixGraphPrefix);

    /// <summary>The paper's workloads. D is the last of YCSB, because it adds keys.</summary>
    public static Workload[] Published { get; } = [W, A, F, B, C, D, AllDist, PrefixDist];

    /// <summary>The name on the command line, such as W or All-Dist.</summary>
    public string ShortName => Name.Replace("YCSB-", "").Replace("MixGraph ", "");

    public bool Writes => Reads < 1;

    /// <summary>Whether it makes garbage, which inserts do not.</summary>
    public bool Overwrites => Writes && Keys is not (KeyChoice.Latest or KeyChoice.Load);

    public bool RunsOn(DataSet data) => data.IsMixGraph == (Keys is KeyChoice.MixGraphAll or KeyChoice.MixGraphPrefix);
}

/// <summary>
/// The records of a store: 8 + 100 bytes for YCSB, and 48-byte keys with Pareto-sized values for MixGraph.
/// </summary>
internal sealed record DataSet(long Records, bool IsMixGraph = false)
{
    public const int MaxValueBytes = 1024;

    public string Name => IsMixGraph ? "MixGraph" : "YCSB";

    public int KeyBytes => IsMixGraph ? 48 : 8;

    public long Bytes => Records * (KeyBytes + (IsMixGraph ? 35 : 100));

    /// <summary>A value starts with its key's number, so it has at least 8 bytes.</summary>
    public int ValueBytes(double uniform)
    {
        const double K = 0.2615,
            Sigma = 25.45;
        return IsMixGraph
            ? (int)Math.Clamp(Math.Ceiling(Sigma * (Math.Pow(1 - uniform, -K) - 1) / K), 8, MaxValueBytes)
            : 100;
    }
}

/// <summary>Turns random numbers into keys. All callers of one run share it.</summary>
internal sealed class KeyPicker(DataSet data, Workload workload)
{
    private const int Ranges = 30;

    private static readonly double[] RangeWeights =
    [
        .. Enumerable
            .Range(1, Ranges)
            .Select(range => (14.18 * Math.Exp(-2.917 * range)) + (0.0164 * Math.Exp(-0.08082 * range))),
    ];
    private static readonly double[] RangeLimits =
    [
        .. Enumerable.Range(1, Ranges).Select(count => RangeWeights.Take(count).Sum() / RangeWeights.Sum()),
    ];

    private readonly Zipf _zipf = new(data.Records, workload.Theta);
    private readonly KeyChoice _choice = workload.Keys;
    private readonly long _records = data.Records;
    private long _inserted;

    public long Pick(bool isRead, double first, double second) =>
        _choice switch
        {
            KeyChoice.Zipf => Zipf.Scramble(_zipf.Rank(first), _records),
            KeyChoice.Uniform => (long)(first * _records),
            KeyChoice.Load => Interlocked.Increment(ref _inserted) - 1,
            KeyChoice.Latest => _records
                - 1
                + (isRead ? Volatile.Read(ref _inserted) - _zipf.Rank(first) : Interlocked.Increment(ref _inserted)),
            KeyChoice.MixGraphAll => Zipf.Scramble(PowerLawRank(first), _records),
            _ => (RangeOf(second) * (_records / Ranges)) + Zipf.Scramble(PowerLawRank(first), _records / Ranges),
        };

    private static long PowerLawRank(double uniform) => (long)Math.Ceiling(Math.Pow(uniform / 0.002312, 1 / 0.3467));

    private static int RangeOf(double uniform) =>
        Math.Min(Ranges - 1, Array.BinarySearch(RangeLimits, uniform) is var found && found < 0 ? ~found : found);
}
