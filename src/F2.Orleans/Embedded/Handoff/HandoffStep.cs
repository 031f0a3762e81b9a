using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>The calls that reach another silo's <see cref="HandoffReceiver"/>.</summary>
internal interface IHandoffCalls : IParcelCalls
{
    /// <summary>Returns whether the step was taken, now or before.</summary>
    Task<bool> ReceiveAsync(HandoffStep step);
}

/// <summary>
/// A record with its version, or with version 0 the deletion of a key. A parcel stands in for a large value.
/// </summary>
[GenerateSerializer, Immutable, Alias("f2.record")]
internal readonly record struct MovedRecord(
    ReadOnlyMemory<byte> Key,
    ReadOnlyMemory<byte> Value,
    long Version,
    Parcel? Parcel = null
);

/// <summary>
/// One message of a handoff. The first has no records and reserves the partitions. The last stages them.
/// </summary>
/// <param name="Source">The sender, as it was when the attempt began.</param>
/// <param name="Attempt">Higher than that of any earlier handoff of the sender, in any run of its incarnation.</param>
/// <param name="Partitions">What this target is to get.</param>
/// <param name="Sequence">Counts the attempt's steps to this target from 0.</param>
/// <param name="Records">Applied in order.</param>
/// <param name="LastVersion">No version that the sender had issued by this step is higher.</param>
/// <param name="IsLast">Whether the partitions are frozen and the copy is whole with this step.</param>
[GenerateSerializer, Immutable, Alias("f2.step")]
internal sealed record HandoffStep(
    NodeStatus Source,
    long Attempt,
    int[] Partitions,
    int Sequence,
    MovedRecord[] Records,
    long LastVersion,
    bool IsLast
);
