using static F2.Orleans.Tests.Reminders.ReminderCalls;

namespace F2.Orleans.Tests.Reminders;

/// <summary>
/// What an empty table of reminders must do. Orleans' own provider for Redis passes the same checks, which shows that
/// they are its contract and not only ours.
/// </summary>
internal static class ReminderContract
{
    public static async Task CheckAsync(IReminderTable table)
    {
        await CheckETagsAsync(table);
        await CheckRangesAsync(table);
        await table.TestOnlyClearTable();
        Assert.Empty(await table.DumpAsync());
    }

    private static async Task CheckETagsAsync(IReminderTable table)
    {
        var entry = Entry("a/b|\"c\"", "näme, #1");
        Assert.Null(await table.ReadRow(entry.GrainId, entry.ReminderName));
        Assert.False(await table.RemoveRow(entry.GrainId, entry.ReminderName, "1"));
        var first = await table.UpsertRow(entry);

        // An upsert does not look at the entry's ETag.
        entry.ETag = "stale";
        entry.Period *= 2;
        entry.ETag = await table.UpsertRow(entry);
        Assert.NotEqual(first, entry.ETag);
        Assert.Equal(Describe(entry), Describe((await table.ReadRow(entry.GrainId, entry.ReminderName))!));

        var sibling = await table.RegisterAsync([Entry("a/b|\"c\"", "näme")]);
        Assert.Equal(Describe([entry, .. sibling]), Describe((await table.ReadRows(entry.GrainId)).Reminders));

        Assert.False(await table.RemoveRow(entry.GrainId, entry.ReminderName, first!));
        Assert.True(await table.RemoveAsync(entry));
        Assert.False(await table.RemoveAsync(entry));
        Assert.True(await table.RemoveAsync(sibling[0]));
        Assert.Empty((await table.ReadRows(entry.GrainId)).Reminders);
    }

    private static async Task CheckRangesAsync(IReminderTable table)
    {
        var entries = await table.RegisterAsync([
            .. InOneTree().Take(60),
            .. Enumerable.Range(0, 300).Select(key => Entry($"k{key}")),
        ]);
        var hashes = entries.Select(HashOf).Order().ToList();
        uint[] ends = [0, hashes[20], hashes[30] - 1, hashes[30], hashes[^1], 1U << 31, uint.MaxValue];
        foreach (var begin in ends)
        {
            foreach (var end in ends)
            {
                var expected = entries.Where(entry => IsInRange(HashOf(entry), begin, end));
                Assert.Equal(Describe(expected), Describe((await table.ReadRows(begin, end)).Reminders));
            }
        }
    }

    private static bool IsInRange(uint hash, uint begin, uint end) =>
        begin < end ? hash > begin && hash <= end : hash > begin || hash <= end;
}
