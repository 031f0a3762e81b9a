using F2.Storage.Tiers;

namespace F2.Storage.Tests.Parts;

public class SizingTests
{
    [Fact]
    public void The_parts_of_every_budget_fit_in_it()
    {
        for (var budget = 16L << 20; budget <= 1L << 40; budget += (budget / 3) + 1)
        {
            foreach (var cache in new long?[] { null, 0, budget / 32, budget / 2 })
            {
                var sizing = Sizing.For(budget, cache);
                var withoutCache = sizing.HotLog.MemoryBytes + sizing.ChunkLog.MemoryBytes + sizing.MaxHotIndexBytes;
                var total =
                    (sizing.SharedBytes ?? (withoutCache + sizing.CacheLog.MemoryBytes))
                    + sizing.ColdLog.MemoryBytes
                    + sizing.MoveBatchBytes
                    + (2L * sizing.JournalBufferBytes)
                    + (5L * sizing.IoBufferBytes);
                Assert.False(withoutCache + sizing.MaxDirectoryBytes > sizing.SharedBytes);
                Assert.InRange(total, Math.Min(budget / 4 * 3, 64L << 30), budget);
                Assert.True(sizing.HotLog.MemoryBytes >= 4L * sizing.HotLog.PageBytes);
            }
        }
    }
}
