namespace F2.Storage.Memory;

/// <summary>Aligned memory off the GC heap, with a single owner who disposes it.</summary>
internal sealed unsafe class NativeBuffer(MemoryMeter memory, int length, int alignment = MemoryMeter.CacheLineBytes)
    : IDisposable
{
    private byte* _start = memory.Allocate(length, alignment);

    public int Length { get; } = length;

    public nint Pointer
    {
        get
        {
            ObjectDisposedException.ThrowIf(_start is null, this);
            return (nint)_start;
        }
    }

    public Span<byte> Span => new((void*)Pointer, Length);

    public void Dispose()
    {
        if (_start is not null)
        {
            memory.Free(_start, Length);
            _start = null;
        }
    }
}
