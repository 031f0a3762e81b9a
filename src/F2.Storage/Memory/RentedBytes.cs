using System.Buffers;

namespace F2.Storage.Memory;

/// <summary>
/// Bytes that last for one operation, with a single owner who disposes them once. The default stands for none.
/// </summary>
internal readonly struct RentedBytes : IDisposable
{
    // The pool keeps an array of each size for each thread, so larger ones are left to the garbage collector.
    private const int MaxPooledBytes = 1 << 20;

    private readonly byte[]? _array;
    private readonly int _length;

    private RentedBytes(byte[]? array, int length)
    {
        _array = array;
        _length = length;
    }

    public bool IsNone => _array is null;

    public Memory<byte> Memory => _array.AsMemory(0, _length);

    public Span<byte> Span => _array.AsSpan(0, _length);

    /// <summary>The bytes are not cleared.</summary>
    public static RentedBytes Rent(int length)
    {
        var isPooled = length <= MaxPooledBytes;
        var array = isPooled ? ArrayPool<byte>.Shared.Rent(length) : GC.AllocateUninitializedArray<byte>(length);
        return new RentedBytes(array, length);
    }

    public static RentedBytes CopyOf(ReadOnlySpan<byte> bytes)
    {
        var copy = Rent(bytes.Length);
        bytes.CopyTo(copy.Span);
        return copy;
    }

    /// <summary>The first bytes of the same array. Dispose the result instead of this.</summary>
    public RentedBytes CutTo(int length) => new(_array, length);

    public void Dispose()
    {
        if (_array is { Length: <= MaxPooledBytes })
        {
            ArrayPool<byte>.Shared.Return(_array);
        }
    }
}
