using System.CommandLine;
using F2.Orleans.Records;
using F2.Storage.Hosting;
using F2.Tool.Entries;
using F2.Tool.PostgreSql;

namespace F2.Tool.Verbs;

internal sealed class Export()
    : Verb(
        "export",
        "Writes every state and reminder as JSON Lines, from which 'import' makes the same store again.",
        "f2 export f2-data/shop/Default shop.jsonl",
        "f2 export /backups/shop | jq 'select(.type == \"cart\") | .json'",
        "f2 export --postgres 'Host=db;Database=shop;Username=shop' shop.jsonl",
        "f2 export --postgres-env SHOP_DATABASE --service shop --provider Default shop.jsonl"
    )
{
    private readonly Argument<string> _file = PathArgument(
        "file",
        "The file to write. Without it, or with '-', the standard output.",
        ArgumentArity.ZeroOrOne
    );
    private readonly Option<bool> _force = new("--force") { Description = "Replace the file if it exists." };
    private readonly Option<bool> _withExpired = new("--with-expired")
    {
        Description = "Also write the expired states that no silo has removed yet.",
    };
    private readonly DatabaseOptions _database = new();

    protected override Argument<string> DirectoryArgument { get; } =
        PathArgument("directory", "The store's data directory. Leave it out for PostgreSQL.", ArgumentArity.ZeroOrOne);

    protected override IEnumerable<Argument> Arguments => [_file];

    protected override IEnumerable<Option> Options => [_force, _withExpired, .. _database.All];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        var file = call.Arguments.GetValue(_file);
        if (_database.Read(call.Arguments) is { } database)
        {
            if (file is not null)
            {
                throw new ToolException(ExitCode.BadInput, "An export from PostgreSQL takes a file, and no directory.");
            }

            // Without a directory, the file is the first argument.
            var onlyArgument = call.Arguments.GetValue(DirectoryArgument);
            await using var rows = await DatabaseContents.OpenAsync(database, call.Terminal, call.Cancellation);
            return await ExportAsync(call, rows, onlyArgument, storeDirectory: null);
        }

        if (call.Directory.Length == 0)
        {
            throw new ToolException(
                ExitCode.BadInput,
                "Name a data directory, or a database with --postgres. See 'f2 export --help'."
            );
        }

        await using var contents = await Contents.OpenAsync(call.Directory);
        contents.ThrowIfInHandoff();
        return await ExportAsync(call, contents, file, contents.Info.Directory);
    }

    private async Task<ExitCode> ExportAsync(Call call, IEntrySource contents, string? file, string? storeDirectory)
    {
        if (file is null or "-")
        {
            await WriteAsync(call, contents, call.Terminal.Output);
            return ExitCode.Done;
        }

        var path = Path.GetFullPath(file);
        var replaces = call.Arguments.GetValue(_force);
        if (FindObstacle(path, storeDirectory, replaces) is { } obstacle)
        {
            throw new ToolException(ExitCode.BadInput, $"'{path}' {obstacle}.");
        }

        var records = await DurableFile.WriteAsync(path, replaces, stream => WriteAsync(call, contents, stream));
        call.Report(
            new { File = path, Records = records },
            $"Exported {Terminal.Count(records, "record")} to '{path}'."
        );
        return ExitCode.Done;
    }

    /// <summary>Why the export cannot go to this path, or null if it can.</summary>
    private static string? FindObstacle(string path, string? storeDirectory, bool replaces)
    {
        if (Directory.Exists(path))
        {
            return "is a directory. Name a file";
        }

        var parent = Path.GetDirectoryName(path);
        var isDevice = parent is "/dev" or "/dev/fd";
        if (isDevice || new FileInfo(path).LinkTarget is not null)
        {
            return "is a device or a link. Leave the file out, and redirect the output";
        }

        if (!Directory.Exists(parent))
        {
            return "is in a directory that does not exist. Create that first";
        }

        if (parent == storeDirectory)
        {
            return "is in the store's own directory. Name a file elsewhere";
        }

        if (File.Exists(path) && !replaces)
        {
            return "exists. Name another file, or add --force";
        }

        return null;
    }

    /// <summary>Returns the number of records.</summary>
    private Task<long> WriteAsync(Call call, IEntrySource contents, Stream stream)
    {
        var withExpired = call.Arguments.GetValue(_withExpired);
        var writesOutput = stream == call.Terminal.Output;
        return call.Terminal.WithProgressAsync("Exporting", WriteAllAsync, writesOutput);

        async Task<long> WriteAllAsync(Action<double>? progress)
        {
            using var writer = new EntryWriter(stream, contents);
            var records = 0L;
            var leftOut = 0L;
            await foreach (var entry in contents.ScanAsync(progress, call.Cancellation))
            {
                if (entry.IsExpired && !withExpired)
                {
                    leftOut++;
                    WriteMarkIfNeeded(entry);
                    continue;
                }

                writer.Write(entry);
                records++;
            }

            await foreach (var reminder in Reminder.ReadAllAsync(contents, call.Cancellation))
            {
                writer.Write(reminder);
                records++;
            }

            WarnOfExpired(call, leftOut);
            return records;

            // Without a mark, the old provider's state would come back in a store that is made from this export.
            void WriteMarkIfNeeded(Entry expired)
            {
                if (contents.HasMovedIn)
                {
                    writer.Write(new Entry(expired.Name, expired.Version, ValueKind.Cleared, Payload: default));
                    records++;
                }
            }
        }
    }

    /// <summary>A wrong clock would otherwise thin an export out unnoticed.</summary>
    private static void WarnOfExpired(Call call, long states)
    {
        if (states > 0)
        {
            call.Terminal.Warn(
                $"Left out {Terminal.Count(states, "state")} that had expired by {DateTimeOffset.UtcNow:u}. "
                    + "To keep those, add --with-expired."
            );
        }
    }
}
