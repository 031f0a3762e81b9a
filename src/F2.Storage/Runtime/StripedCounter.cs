using System.Numerics;

namespace F2.Storage.Runtime;

/// <summary>A statistic that every operation bumps, spread over cache lines so that cores do not share one.</summary>
internal sealed class StripedCounter
{
    private const int Stride = MemoryMeter.CacheLineBytes / sizeof(long);
    private static readonly int Stripes = (int)BitOperations.RoundUpToPowerOf2((uint)Environment.ProcessorCount);

    // The first line is left empty, because it shares the array's length with every reader.
    private readonly long[] _cells = new long[(Stripes + 2) * Stride];

    public long Value => _cells.Sum();

    public void Increment() => Interlocked.Increment(ref _cells[((Thread.GetCurrentProcessorId() & (Stripes - 1)) + 1) * Stride]);
}
