using System.Buffers;

namespace F2.Storage.Memory;

/// <summary>
/// A growing buffer that lasts for one operation. Each thread keeps a few, so that using one allocates nothing.
/// </summary>
internal sealed class ScratchBuffer : IBufferWriter<byte>, IDisposable
{
    private const int KeptBytes = 4096;
    private const int KeptPerThread = 2;

    [ThreadStatic]
    private static Stack<ScratchBuffer>? t_kept;

    private readonly byte[] _own = new byte[KeptBytes];

    // Either _own, or a larger array that is rented from the shared pool.
    private byte[] _bytes;
    private int _length;

    private ScratchBuffer() => _bytes = _own;

    public ReadOnlyMemory<byte> Written => _bytes.AsMemory(0, _length);

    public static ScratchBuffer Rent() => t_kept is { Count: > 0 } kept ? kept.Pop() : new ScratchBuffer();

    public void Advance(int count)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)count, (uint)(_bytes.Length - _length), nameof(count));
        _length += count;
    }

    public Memory<byte> GetMemory(int sizeHint = 0)
    {
        var needed = checked(_length + Math.Max(sizeHint, 1));
        if (needed > _bytes.Length)
        {
            var larger = ArrayPool<byte>.Shared.Rent(needed);
            Written.CopyTo(larger);
            Replace(larger);
        }

        return _bytes.AsMemory(_length);
    }

    public Span<byte> GetSpan(int sizeHint = 0) => GetMemory(sizeHint).Span;

    public void Dispose()
    {
        Replace(_own);
        _length = 0;
        var kept = t_kept ??= new Stack<ScratchBuffer>(KeptPerThread);
        if (kept.Count < KeptPerThread)
        {
            kept.Push(this);
        }
    }

    private void Replace(byte[] bytes)
    {
        if (_bytes != _own)
        {
            ArrayPool<byte>.Shared.Return(_bytes);
        }

        _bytes = bytes;
    }
}
