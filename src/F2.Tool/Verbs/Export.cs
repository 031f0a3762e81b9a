using System.CommandLine;
using F2.Storage.Hosting;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

internal sealed class Export()
    : Verb(
        "export",
        "Writes every state as JSON Lines, from which 'import' makes the same store again.",
        "f2 export f2-data/shop/Default shop.jsonl",
        "f2 export /backups/shop | jq 'select(.type == \"cart\") | .json'"
    )
{
    private readonly Argument<string> _file = PathArgument(
        "file",
        "The file to write. Without it, or with '-', the standard output.",
        ArgumentArity.ZeroOrOne
    );
    private readonly Option<bool> _force = new("--force") { Description = "Replace the file if it exists." };

    protected override IEnumerable<Argument> Arguments => [_file];

    protected override IEnumerable<Option> Options => [_force];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var contents = await Contents.OpenAsync(call.Directory);
        contents.ThrowIfInHandoff();
        var file = call.Arguments.GetValue(_file);
        if (file is null or "-")
        {
            await WriteAsync(call, contents, call.Terminal.Output);
            return ExitCode.Done;
        }

        var path = Path.GetFullPath(file);
        var replaces = call.Arguments.GetValue(_force);
        if (FindObstacle(path, contents.Info.Directory, replaces) is { } obstacle)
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
    private static string? FindObstacle(string path, string storeDirectory, bool replaces)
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
    private static Task<long> WriteAsync(Call call, Contents contents, Stream stream)
    {
        var writesOutput = stream == call.Terminal.Output;
        return call.Terminal.WithProgressAsync("Exporting", WriteAllAsync, writesOutput);

        async Task<long> WriteAllAsync(Action<double>? progress)
        {
            using var writer = new EntryWriter(stream, contents);
            var records = 0L;
            await foreach (var entry in contents.ScanAsync(progress, call.Cancellation))
            {
                writer.Write(entry);
                records++;
            }

            return records;
        }
    }
}
