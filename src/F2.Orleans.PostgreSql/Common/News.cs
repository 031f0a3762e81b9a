using F2.Orleans.Messaging;

namespace F2.Orleans.PostgreSql.Common;

/// <summary>How the loops of a node wake each other, so that nobody waits for the next poll.</summary>
internal sealed class News
{
    private long _moves;

    /// <summary>Who owns what may have changed. Calls that wait for an owner, and the steward, look again.</summary>
    public Signal Changed { get; } = new();

    /// <summary>The database should be read again soon.</summary>
    public Signal Wanted { get; } = new();

    /// <summary>The other silos should be greeted again soon.</summary>
    public Signal Announced { get; } = new();

    /// <summary>See <see cref="Greeting.Moves"/>.</summary>
    public long Moves => Volatile.Read(ref _moves);

    /// <summary>Tells this silo and the others that what this silo owns, or would take, has changed.</summary>
    public void Announce()
    {
        Interlocked.Increment(ref _moves);
        Changed.Raise();
        Wanted.Raise();
        Announced.Raise();
    }
}
