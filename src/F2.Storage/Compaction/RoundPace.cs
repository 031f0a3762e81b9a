using F2.Storage.Log;

namespace F2.Storage.Compaction;

/// <summary>
/// Shortens a log's rounds after a failure, and lengthens them again after a success. The copies of a failed round are
/// garbage, so without this a bad sector or a nearly full disk would have every attempt fill the disk further.
/// </summary>
internal sealed class RoundPace(HybridLog log)
{
    private const long Unlimited = 1L << 50;

    // Rounds shrink faster than they grow, so that they stay short while every other one fails.
    private const int GrowthFactor = 2;
    private const int BackoffDivisor = 4;

    private long _maxBytes = Unlimited;

    /// <summary>
    /// Runs a round, giving it the address at which to stop, and a flushed address at or above that one.
    /// </summary>
    public async Task RunAsync(long until, Func<long, long, Task> round)
    {
        var bytes = Math.Min(until - log.Begin, _maxBytes);
        until = log.Begin + bytes;
        var end = log.Flushed >= until ? log.Flushed : await log.SealAsync().ConfigureAwait(false);

        try
        {
            await round(until, end).ConfigureAwait(false);
            _maxBytes = Math.Min(GrowthFactor * _maxBytes, Unlimited);
        }
        catch (F2StorageException)
        {
            _maxBytes = Math.Max(bytes / BackoffDivisor, Record.Alignment);
            throw;
        }
    }
}
