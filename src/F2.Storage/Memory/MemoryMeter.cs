using System.Runtime.InteropServices;
using F2.Storage.Native;

namespace F2.Storage.Memory;

/// <summary>The one source of a store's native memory, so that <see cref="Bytes"/> counts all of it.</summary>
internal sealed unsafe class MemoryMeter
{
    public const int CacheLineBytes = 64;

    private const int MinMappedBytes = 96 << 10;
    private const int HugePageBytes = 2 << 20;

    private long _bytes;
    private long _peakBytes;

    public long Bytes => Volatile.Read(ref _bytes);

    public long PeakBytes => Volatile.Read(ref _peakBytes);

    public byte* Allocate(long bytes, int alignment = CacheLineBytes)
    {
        var memory = IsMapped(bytes) ? Map(bytes) : (byte*)NativeMemory.AlignedAlloc((nuint)bytes, (nuint)alignment);
        var total = Interlocked.Add(ref _bytes, bytes);
        RaisePeakTo(total);
        return memory;
    }

    public byte* AllocateZeroed(long bytes)
    {
        var memory = Allocate(bytes);

        // Mapped memory is zero already, and takes no physical pages until it is touched.
        if (!IsMapped(bytes))
        {
            NativeMemory.Clear(memory, (nuint)bytes);
        }

        return memory;
    }

    public void Free(void* memory, long bytes)
    {
        if (IsMapped(bytes))
        {
            _ = Libc.Munmap((nint)memory, (nuint)bytes);
        }
        else
        {
            NativeMemory.AlignedFree(memory);
        }

        Interlocked.Add(ref _bytes, -bytes);
    }

    /// <summary>
    /// Large blocks are mapped directly. The heap of glibc keeps freed blocks in each thread's arena, so a process that
    /// used it could hold twice the budget.
    /// </summary>
    private static bool IsMapped(long bytes) => bytes >= MinMappedBytes && OperatingSystem.IsLinux();

    private static byte* Map(long bytes)
    {
        const int ReadWrite = 3;
        const int PrivateAnonymous = 0x22;
        const int UseHugePages = 14;
        var memory = Libc.Mmap(address: 0, (nuint)bytes, ReadWrite, PrivateAnonymous, descriptor: -1, offset: 0);
        if (memory == Libc.MapFailed)
        {
            throw new InsufficientMemoryException(
                $"The system refused {bytes} bytes of memory. Lower MemoryBudgetBytes."
            );
        }

        if (bytes >= HugePageBytes)
        {
            _ = Libc.Madvise(memory, (nuint)bytes, UseHugePages);
        }

        return (byte*)memory;
    }

    private void RaisePeakTo(long total)
    {
        var peak = PeakBytes;
        while (total > peak)
        {
            Interlocked.CompareExchange(ref _peakBytes, total, peak);
            peak = PeakBytes;
        }
    }
}
