using System.Runtime.ExceptionServices;

namespace F2.Orleans;

/// <summary>
/// The store that has a grain's state did not answer in time, or this silo may not serve state. The message names the
/// store, and says whether a write may have been made. The state is never taken for empty.
/// </summary>
/// <remarks>It is an <see cref="OrleansException"/> because Orleans wraps any other before a grain sees it.</remarks>
public sealed class F2UnavailableException : OrleansException
{
    internal F2UnavailableException(string message)
        : base(message) { }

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

    private F2UnavailableException(F2UnavailableException inner)
        : base(inner.Message, inner) { }

    internal bool IsWrapper => InnerException is F2UnavailableException;

    /// <summary>
    /// What a call on a grain's state throws. In release 0.1.0 Orleans wrapped this exception, so code that was
    /// written against that release looks for it in <see cref="Exception.InnerException"/>.
    /// </summary>
    internal F2UnavailableException Wrap() => new(this);
}
