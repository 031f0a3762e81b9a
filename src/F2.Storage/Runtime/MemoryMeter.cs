using System.Runtime.InteropServices;

namespace F2.Storage.Runtime;

/// <summary>The one source of a store's native memory, so that <see cref="Bytes"/> is all that it holds.</summary>
internal sealed unsafe class MemoryMeter
{
    public const int CacheLineBytes = 64;

    private long _bytes;
    private long _peakBytes;

    public long Bytes => Volatile.Read(ref _bytes);

    public long PeakBytes => Volatile.Read(ref _peakBytes);

    public byte* Allocate(long bytes, int alignment = CacheLineBytes)
    {
        var memory = (byte*)NativeMemory.AlignedAlloc((nuint)bytes, (nuint)alignment);
        var total = Interlocked.Add(ref _bytes, bytes);
        for (var peak = PeakBytes; total > peak; peak = PeakBytes)
        {
            Interlocked.CompareExchange(ref _peakBytes, total, peak);
        }

        return memory;
    }

    public byte* AllocateZeroed(long bytes)
    {
        var memory = Allocate(bytes);
        NativeMemory.Clear(memory, (nuint)bytes);
        return memory;
    }

    public void Free(void* memory, long bytes)
    {
        NativeMemory.AlignedFree(memory);
        Interlocked.Add(ref _bytes, -bytes);
    }
}
