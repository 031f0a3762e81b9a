namespace F2.Orleans.Listing;

/// <summary>The calls that reach a silo's <see cref="ListServer"/>.</summary>
internal interface IListCalls
{
    /// <summary>Returns null if there is no such cursor or page. A page that is asked for again is the same.</summary>
    Task<ListPage?> ListAsync(ListRequest request);
}

/// <param name="Id">Names the cursor.</param>
/// <param name="Sequence">The page, counted from 0, or <see cref="Close"/>.</param>
/// <param name="Partitions">What the caller has yet to list.</param>
/// <param name="Type">The grain type to list, if not all.</param>
/// <param name="MaxMessageBytes">The caller's limit on a page, or 0 from a caller of protocol 0.</param>
[GenerateSerializer, Immutable, Alias("f2.list")]
internal sealed record ListRequest(Guid Id, int Sequence, int[] Partitions, byte[]? Type, int MaxMessageBytes = 0)
{
    public const int Close = -1;
}

[GenerateSerializer, Immutable, Alias("f2.listed")]
internal readonly record struct ListedState(
    ReadOnlyMemory<byte> Key,
    long Version,
    int SizeBytes,
    long? Deadline = null
);

/// <param name="Partitions">Those of the requested partitions that this cursor lists.</param>
/// <param name="States">The next states, perhaps none.</param>
/// <param name="IsLast">Whether the cursor has reached its end.</param>
/// <param name="Failure">What kept it from listing all, on its last page.</param>
[GenerateSerializer, Immutable, Alias("f2.page")]
internal sealed record ListPage(int[] Partitions, ListedState[] States, bool IsLast, Exception? Failure);
