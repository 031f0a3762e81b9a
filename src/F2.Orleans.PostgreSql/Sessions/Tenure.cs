using F2.Orleans.Partitions;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>One session's hold on one partition, from its claim until its release or the session's end.</summary>
/// <param name="partition">The partition.</param>
/// <param name="generation">The generation that the claim gave it, which is also its epoch for routing.</param>
/// <param name="tag">What its records are filed under in the cache.</param>
/// <param name="fate">The session's.</param>
internal sealed class Tenure(int partition, long generation, long tag, SessionFate fate)
{
    private volatile bool _isClosed;

    public int Partition => partition;

    public long Generation => generation;

    public long Tag => tag;

    /// <summary>A change has its key's turn until it is committed, and a cache miss until it is filled.</summary>
    public KeyTurns Turns { get; } = new();

    public UnfoldedChanges Unfolded { get; } = new();

    /// <summary>A call must look at this after it has taken its key's turn.</summary>
    public bool IsOpen => !_isClosed && !fate.IsOver;

    /// <summary>Whether no change of a key waits for its commit, and no miss for its row.</summary>
    public bool IsAtRest(byte[] key) => Turns.WhenEnded(key).IsCompleted;

    public void Close()
    {
        // Taking a turn is a full fence too, so either a call sees this, or the drain sees that call.
        _isClosed = true;
        Interlocked.MemoryBarrier();
    }

    /// <summary>Waits for the calls that got in before <see cref="Close"/>.</summary>
    public async Task DrainAsync()
    {
        while (!Turns.AreAllFree)
        {
            await Task.Delay(1, fate.Token).ConfigureAwait(false);
        }
    }
}
