using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Decides how much memory a round's batch gets. A larger round rewrites each chunk less often, so a batch borrows
/// memory that the read cache is not using. While writers are gaining on compaction, it also takes memory that is in
/// use, from the cache and from large shortcuts, to have room for all of the hot log's keys.
/// </summary>
internal static class BatchMemory
{
    // A batch's own memory and its loan must fit in one buffer, whose length is an int.
    private const int MaxLoanBytes = 1 << 29;
    private const long MaxLoanPerOwnByte = 2;

    // The cache keeps the other half of its idle memory to grow into during the round.
    private static readonly Ratio LoanOfIdleCache = new(1, 2);

    public static async Task<MoveBatch> CreateBatchAsync(TierSet tiers)
    {
        var ownBytes = tiers.Sizing.MoveBatchBytes;
        var needsMore = tiers.Lane.IsUrgent() && tiers.Hot.Index.Bytes > ownBytes;
        var neededBytes = needsMore ? tiers.Hot.Index.Bytes : 0;
        if (neededBytes > 0 && tiers.Cold.Index.ShortcutBytes > ownBytes)
        {
            await tiers.Cold.Index.DropShortcutsAsync().ConfigureAwait(false);
        }

        long loanBytes = 0;
        if (tiers.Sizing.SharedBytes is not null)
        {
            var wantedBytes = Math.Max(LoanOfIdleCache.Of(tiers.Shares.IdleBytes), neededBytes);
            var allowedBytes = Math.Min(MaxLoanPerOwnByte * ownBytes, MaxLoanBytes);
            loanBytes = Math.Min(wantedBytes, allowedBytes);
        }

        try
        {
            var isLent = await tiers.Shares.TryLendAsync(loanBytes).ConfigureAwait(false);
            var bytes = isLent ? ownBytes + (int)loanBytes : ownBytes;
            return new MoveBatch(tiers.Memory, tiers.Shares, bytes);
        }
        catch
        {
            // There is no batch whose disposal would end the loan.
            tiers.Shares.EndLoan();
            throw;
        }
    }
}
