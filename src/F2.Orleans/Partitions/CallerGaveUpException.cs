using System.Diagnostics.CodeAnalysis;

namespace F2.Orleans.Partitions;

/// <summary>
/// A change was not made, because the silo that asked for it no longer waits. It never leaves the silo.
/// </summary>
[SuppressMessage("Design", "CA1032", Justification = "It has one cause, and so one message.")]
internal sealed class CallerGaveUpException()
    : OperationCanceledException("The silo that asked for this change has given up on it.");
