using F2.Storage.Memory;

namespace F2.Storage.Io;

/// <summary>Bytes that were read from a <see cref="SegmentedFile"/>, indexed by their addresses in that file.</summary>
internal readonly struct FileRange(NativeBuffer buffer, long start, int length) : IDisposable
{
    public NativeBuffer Buffer => buffer;

    public long End => start + length;

    /// <summary>The bytes from an address to <see cref="End"/>.</summary>
    public Span<byte> From(long address) => buffer.Span[checked((int)(address - start))..length];

    public void Dispose() => buffer.Dispose();
}
