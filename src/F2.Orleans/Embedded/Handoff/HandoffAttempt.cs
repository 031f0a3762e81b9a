using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Partitions;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>Partitions that are to go to one other store.</summary>
internal sealed record PlannedMove(Peer Target, int[] Partitions);

/// <summary>One try to hand partitions over, to one store or several. One scan of the source serves them all.</summary>
/// <param name="Number">See <see cref="HandoffStep.Attempt"/>.</param>
/// <param name="Source">This store's status when the attempt began.</param>
/// <param name="Changed">The keys of those partitions that are yet to be copied again.</param>
internal sealed record HandoffAttempt(long Number, NodeStatus Source, ChangedKeys Changed);
