using System.Runtime.InteropServices;

namespace F2.Storage.Memory;

/// <summary>A word that many threads write, kept off the cache lines of the fields around it.</summary>
[StructLayout(LayoutKind.Explicit, Size = 2 * MemoryMeter.CacheLineBytes)]
internal struct PaddedLong
{
    [FieldOffset(MemoryMeter.CacheLineBytes)]
    public long Value;
}
