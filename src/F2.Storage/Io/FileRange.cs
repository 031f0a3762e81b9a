using F2.Storage.Runtime;

namespace F2.Storage.Io;

/// <summary>Bytes that were read from a <see cref="SegmentedFile"/>, found by their addresses there.</summary>
internal readonly struct FileRange(NativeBuffer buffer, long start) : IDisposable
{
    public NativeBuffer Buffer => buffer;

    public long End => start + buffer.Length;

    public Span<byte> From(long address) => buffer.Span[checked((int)(address - start))..];

    public void Dispose() => buffer.Dispose();
}
