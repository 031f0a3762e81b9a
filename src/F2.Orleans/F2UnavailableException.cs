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
}
