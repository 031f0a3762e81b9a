using F2.Orleans.Messaging;
using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>Calls that go to their owner together.</summary>
/// <param name="Caller">The silo that sends it.</param>
/// <param name="Id">Rises with each batch of that silo.</param>
/// <param name="OldestAwaited">The caller has its answer to every batch below this one, or has given up on it.</param>
/// <param name="Operations">The calls, each with an outcome of its own.</param>
/// <param name="Ended">Batches above the oldest awaited one of which the same is true.</param>
/// <param name="Deadline">
/// The owner's <see cref="SiloClock"/> after which it must start none of the changes, or 0 for none.
/// </param>
/// <param name="MaxMessageBytes">
/// The limit on a reply. It is 0 from a caller of protocol 0, which takes no pending outcome or parcel.
/// </param>
[GenerateSerializer, Immutable, Alias("f2.batch")]
internal sealed record Batch(
    SiloAddress Caller,
    long Id,
    long OldestAwaited,
    Operation[] Operations,
    long[]? Ended = null,
    long Deadline = 0,
    int MaxMessageBytes = 0
);

/// <summary>Asks for the outcomes that were pending in the last reply to a batch.</summary>
/// <param name="Caller">The silo that sent the batch.</param>
/// <param name="Id">The batch.</param>
/// <param name="Indexes">The places of those calls in it.</param>
[GenerateSerializer, Immutable, Alias("f2.batch-query")]
internal sealed record BatchQuery(SiloAddress Caller, long Id, int[] Indexes);
