using F2.Orleans.Reminders;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Tests.Reminders;

/// <summary>Short ways to make and compare reminders.</summary>
internal static class ReminderCalls
{
    /// <summary>Far enough ahead that Orleans never delivers these reminders, whose grain type does not exist.</summary>
    private static readonly DateTime Start = new(2200, 1, 2, 3, 4, 5, DateTimeKind.Utc);

    public static ReminderEntry Entry(string key, string name = "wake") =>
        new()
        {
            GrainId = GrainId.Create("order", key),
            ReminderName = name,
            StartAt = Start,
            Period = TimeSpan.FromHours(1),
        };

    /// <summary>Reminders of different grains that are all in the first tree, so that few make it deep.</summary>
    public static IEnumerable<ReminderEntry> InOneTree() =>
        Enumerable.Range(0, int.MaxValue).Select(key => Entry($"{key}")).Where(entry => HashOf(entry) < 1 << 24);

    public static uint HashOf(ReminderEntry entry) => entry.GrainId.GetUniformHashCode();

    public static string Describe(ReminderEntry entry) =>
        $"{entry.GrainId}|{entry.ReminderName}|{entry.StartAt:O}|{entry.Period}|{entry.ETag}";

    public static string[] Describe(IEnumerable<ReminderEntry> entries) =>
        [.. entries.Select(Describe).Order(StringComparer.Ordinal)];

    public static IReminderTable Table(this IServiceProvider silo) => silo.GetRequiredService<IReminderTable>();

    /// <summary>Registers reminders, and gives each entry its ETag.</summary>
    public static async Task<List<ReminderEntry>> RegisterAsync(
        this IReminderTable table,
        IEnumerable<ReminderEntry> entries
    )
    {
        List<ReminderEntry> all = [.. entries];
        await Task.WhenAll(all.Select(async entry => entry.ETag = await table.UpsertRow(entry)));
        return all;
    }

    public static Task<List<ReminderEntry>> RegisterAsync(this IReminderTable table, int count) =>
        table.RegisterAsync(Enumerable.Range(0, count).Select(key => Entry($"{key}")));

    public static Task<bool> RemoveAsync(this IReminderTable table, ReminderEntry entry) =>
        table.RemoveRow(entry.GrainId, entry.ReminderName, entry.ETag!);

    public static async Task<string[]> DumpAsync(this IReminderTable table) =>
        Describe((await table.ReadRows(0, 0)).Reminders);

    public static async Task RegisterAsync(this ReminderStore store, ReminderEntry entry)
    {
        var stored = StoredReminder.Of(entry, StoredReminder.NewETag());
        entry.ETag = stored.ETag;
        await store.UpsertAsync(stored);
    }

    public static Task<bool> RemoveAsync(this ReminderStore store, ReminderEntry entry) =>
        store.RemoveAsync(entry.GrainId, entry.ReminderName, entry.ETag);

    public static async Task<string[]> DumpAsync(this ReminderStore store) =>
        Describe(await store.ReadRangeAsync(0, (1 << 24) - 1));
}
