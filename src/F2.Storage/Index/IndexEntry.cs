using F2.Storage.Log;

namespace F2.Storage.Index;

/// <summary>
/// Where a hash chain starts: nowhere, in the hot log, or in the read cache. Only the low bits of the address are kept.
/// An <see cref="AddressWindow"/> gives the rest.
/// </summary>
internal readonly record struct IndexEntry(ulong Bits)
{
    public const int BitCount = AddressBits + 2;
    public const int AddressBits = 36;

    private const ulong AddressMask = (1UL << AddressBits) - 1;
    private const ulong EmptyKind = 1UL << AddressBits;
    private const ulong HotKind = 2UL << AddressBits;
    private const ulong CachedKind = 3UL << AddressBits;

    /// <summary>No chain. It is not zero, because a slot keeps its tag when its chain is gone.</summary>
    public static IndexEntry Empty => new(EmptyKind);

    public bool IsHot => (Bits & ~AddressMask) == HotKind;

    public bool IsCached => (Bits & ~AddressMask) == CachedKind;

    public long LowAddress => (long)(Bits & AddressMask) * Record.Alignment;

    public static IndexEntry Hot(long address) => new(HotKind | Shorten(address));

    public static IndexEntry Cached(long address) => new(CachedKind | Shorten(address));

    private static ulong Shorten(long address) => ((ulong)address / Record.Alignment) & AddressMask;
}
