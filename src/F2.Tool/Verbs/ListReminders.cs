using System.CommandLine;
using System.Text;
using F2.Tool.Entries;
using F2.Tool.PostgreSql;

namespace F2.Tool.Verbs;

internal sealed class ListReminders()
    : Verb(
        "reminders",
        "Lists the reminders, one a line: grain, name, first time, period and ETag.",
        "f2 reminders f2-data/shop/Default --type order",
        "f2 reminders --postgres-env SHOP_DATABASE --json | jq -r .reminder | sort | uniq -c"
    )
{
    private readonly Option<string> _type = new("--type") { Description = "Only grains of this type." };
    private readonly DatabaseOptions _database = new();

    protected override Argument<string> DirectoryArgument { get; } =
        PathArgument("directory", "The store's data directory. Leave it out for PostgreSQL.", ArgumentArity.ZeroOrOne);

    protected override IEnumerable<Option> Options => [_type, .. _database.All];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var source = await OpenAsync(call);
        (source as Contents)?.ThrowIfInHandoff();
        var type = call.Arguments.GetValue(_type) is { } text ? Encoding.UTF8.GetBytes(text) : null;
        await foreach (var reminder in Reminder.ReadAllAsync(source, call.Cancellation))
        {
            if (type is null || type.SequenceEqual(reminder.Grain.Type))
            {
                Write(call, reminder);
            }
        }

        return ExitCode.Done;
    }

    private static void Write(Call call, Reminder reminder)
    {
        if (call.IsJson)
        {
            call.Terminal.WriteJson(reminder.ToJson());
            return;
        }

        var entry = reminder.Entry;
        call.Terminal.WriteLine([
            reminder.Grain.Id,
            entry.ReminderName,
            reminder.StartAt,
            reminder.Period,
            entry.ETag!,
        ]);
    }

    private async Task<IEntrySource> OpenAsync(Call call)
    {
        var database = _database.Read(call.Arguments);
        var hasDirectory = call.Directory.Length > 0;
        var hasDatabase = database is not null;
        if (hasDirectory == hasDatabase)
        {
            throw new ToolException(
                ExitCode.BadInput,
                "Name either a data directory, or a database with --postgres. See 'f2 reminders --help'."
            );
        }

        if (database is not null)
        {
            return await DatabaseContents.OpenAsync(database, call.Terminal, call.Cancellation);
        }

        return await Contents.OpenAsync(call.Directory);
    }
}
