using Orleans.Runtime.Messaging;

namespace F2.Orleans.Messaging;

/// <summary>Tells what the exception of a call says about the silo that was called.</summary>
internal static class CallFailures
{
    /// <summary>
    /// Whether the silo could not be reached, or one of the two is stopping. Any other exception comes from a silo that
    /// is up.
    /// </summary>
    public static bool IsSilence(Exception exception) =>
        exception
            is TimeoutException
                or OrleansMessageRejectionException
                or ConnectionFailedException
                or OperationCanceledException
                or ObjectDisposedException;

    /// <summary>
    /// Whether the silo is up and has no F2 provider at all: it lacks the grain service, or does not even know its
    /// types.
    /// </summary>
    public static bool IsWithoutF2(Exception exception) =>
        exception switch
        {
            OrleansMessageRejectionException => exception.Message.Contains(
                "not active on this silo",
                StringComparison.Ordinal
            ),
            TypeLoadException => exception.Message.Contains("f2.", StringComparison.OrdinalIgnoreCase),
            _ => false,
        };
}
