using System.Text;
using F2.Orleans.Hosting;
using static F2.Tool.Entries.LineProperties;

namespace F2.Tool.Entries;

/// <summary>Reads a line of an export that has a reminder.</summary>
internal static class ReminderParser
{
    private static readonly string[] OnlyOfStates =
    [
        "owner",
        "state",
        "json",
        "text",
        "base64",
        "cleared",
        "expiresAt",
    ];

    public static Reminder Parse(EntryName grain, LineProperties properties)
    {
        var misplaced = OnlyOfStates.FirstOrDefault(properties.Has);
        Require(misplaced is null, $"A reminder has no \"{misplaced}\". Give the state a line of its own.");

        var name = properties.TextOf("reminder");
        var startAt = properties.TimeOf("startAt");
        var periodText = properties.TextOf("period");
        Require(
            grain.Type is not null && !string.IsNullOrEmpty(name) && startAt is not null && periodText is not null,
            "A reminder needs \"type\", \"key\", \"reminder\", \"startAt\" and \"period\"."
        );
        var period = Quantity.ParseTime(periodText!);

        // Orleans loads none of a silo's reminders if one has no period.
        Require(period > TimeSpan.Zero, $"\"period\" must be {Quantity.TimeExamples}, and above zero.");
        Require(
            grain.Fits && Encoding.UTF8.GetByteCount(name!) <= ushort.MaxValue,
            $"Its key or its name is longer than {ushort.MaxValue} bytes."
        );
        return new Reminder(
            new ReminderEntry
            {
                GrainId = grain.GrainId,
                ReminderName = name!,
                StartAt = startAt!.Value.UtcDateTime,
                Period = period!.Value,
                ETag = properties.TextOf("etag"),
            }
        );
    }
}
