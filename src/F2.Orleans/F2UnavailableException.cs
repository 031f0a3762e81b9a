using System.Runtime.ExceptionServices;

namespace F2.Orleans;

/// <summary>
/// The store that has a grain's state did not answer in time, or this silo may not serve state. The message names the store,
/// and says whether a write may have been made. The state is never taken for empty.
/// </summary>
public sealed class F2UnavailableException : Exception
{
    internal F2UnavailableException(string message)
        : base(message)
    {
    }

    /// <summary>
    /// Keeps the cause as text at the top of the stack trace, and not as the inner exception. Callers find this
    /// exception with <see cref="Exception.GetBaseException"/>, and a client may not be able to load the cause's type.
    /// </summary>
    internal F2UnavailableException(string message, Exception? cause)
        : base(message)
    {
        if (cause is not null)
        {
            ExceptionDispatchInfo.SetRemoteStackTrace(this, $"Caused by {cause}");
        }
    }
}
