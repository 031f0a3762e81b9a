using System.Globalization;
using F2.Orleans.Expiry;
using F2.Orleans.Records;
using F2.Orleans.Reminders;
using F2.Storage;

namespace F2.Tool.Entries;

/// <summary>Writes the lines of an import into a store.</summary>
/// <param name="store">The open store.</param>
/// <param name="isNewStore">
/// ETags are kept only in a new store. In another, a key may have had that ETag with another value.
/// </param>
internal sealed class StoreFiller(F2Store store, bool isNewStore)
{
    private readonly ReminderStore _reminders = new(new StoreRecords(store), Timeout.InfiniteTimeSpan);

    public ValueTask StoreAsync(ParsedLine line) =>
        line.Reminder is { } reminder ? StoreAsync(reminder) : StoreAsync(line.Entry!);

    /// <summary>Lets silos know that the dataset has deadlines, so that they remove its states when those pass.</summary>
    public async Task NoteDeadlinesAsync()
    {
        var value = DatasetClock.ValueOf(DateTimeOffset.UtcNow.ToUnixTimeMilliseconds());
        await store.TryUpsertAsync(OwnKeys.ExpiryTime, value, F2Version.None);
    }

    private async ValueTask StoreAsync(Entry entry)
    {
        var key = entry.Name.ToStoredKey();
        var hasGrain = entry.Name.Type is not null;
        var value = hasGrain ? StoredValue.Of(entry.Kind, entry.Payload.Span, entry.Deadline) : entry.Payload;
        if (isNewStore && entry.Version != 0)
        {
            await store.Host.ImportAsync(key, value, new F2Version(entry.Version));
        }
        else
        {
            await store.UpsertAsync(key, value);
        }
    }

    private async ValueTask StoreAsync(Reminder reminder)
    {
        var isOurs = long.TryParse(reminder.Entry.ETag, NumberStyles.None, CultureInfo.InvariantCulture, out var etag);
        var stored = StoredReminder.Of(reminder.Entry, isNewStore && isOurs ? etag : StoredReminder.NewETag());
        await _reminders.UpsertAsync(stored);
    }
}
