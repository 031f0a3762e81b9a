using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text.Json.Nodes;
using F2.Orleans.Records;
using F2.Orleans.Reminders;

namespace F2.Tool.Entries;

/// <summary>A reminder, as the tool lists, exports and imports it.</summary>
internal sealed class Reminder(ReminderEntry entry)
{
    public ReminderEntry Entry => entry;

    /// <summary>Its grain, and no state's name.</summary>
    public EntryName Grain => new(entry.GrainId.Type.AsSpan().ToArray(), entry.GrainId.Key.AsSpan().ToArray(), null);

    /// <summary>The partition that has it, which is seldom that of its grain's state.</summary>
    public int Partition => OwnKeys.PartitionOfReminderTree(Position.Of(entry.GrainId.GetUniformHashCode(), 0).Tree);

    public string StartAt => entry.StartAt.ToString("O", CultureInfo.InvariantCulture);

    public string Period => entry.Period.ToString("c", CultureInfo.InvariantCulture);

    /// <summary>Reads all reminders of a source, a 256th at a time. It reads no grain state.</summary>
    public static async IAsyncEnumerable<Reminder> ReadAllAsync(
        IEntrySource source,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        if (source.Owner is null)
        {
            yield break;
        }

        var reader = new RangeReader(await source.OpenOwnRecordsAsync(cancellationToken));
        for (var tree = 0; tree < Position.Trees; tree++)
        {
            cancellationToken.ThrowIfCancellationRequested();
            foreach (var found in await reader.ReadTreeAsync(tree, PositionRange.All))
            {
                yield return new Reminder(found);
            }
        }
    }

    public IEnumerable<(string Name, string Value)> Properties() =>
        [
            .. Grain.Properties(),
            ("reminder", entry.ReminderName),
            ("etag", entry.ETag!),
            ("startAt", StartAt),
            ("period", Period),
        ];

    public JsonObject ToJson() =>
        new(Properties().Select(property => KeyValuePair.Create<string, JsonNode?>(property.Name, property.Value)));
}
