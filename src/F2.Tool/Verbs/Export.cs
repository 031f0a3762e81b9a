using System.CommandLine;
using F2.Storage.LocalFiles;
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
        if (call.Arguments.GetValue(_file) is not { } file || file == "-")
        {
            await WriteAsync(call, contents, call.Terminal.Output);
            return ExitCode.Done;
        }

        var path = Path.GetFullPath(file);
        var obstacle =
            Directory.Exists(path) ? "is a directory. Name a file"
            : Path.GetDirectoryName(path) is "/dev" or "/dev/fd" || new FileInfo(path).LinkTarget is not null
                ? "is a device or a link. Leave the file out, and redirect the output"
            : !Directory.Exists(Path.GetDirectoryName(path))
                ? "is in a directory that does not exist. Create that first"
            : Path.GetDirectoryName(path) == contents.Store.Files.Disk.Files.DirectoryPath
                ? "is in the store's own directory. Name a file elsewhere"
            : File.Exists(path) && !call.Arguments.GetValue(_force) ? "exists. Name another file, or add --force"
            : null;
        var records = obstacle is null
            ? await WriteFileAsync(call, contents, path, call.Arguments.GetValue(_force))
            : throw new ToolException(ExitCode.BadInput, $"'{path}' {obstacle}.");
        call.Report(
            new { File = path, Records = records },
            $"Exported {Terminal.Count(records, "record")} to '{path}'."
        );
        return ExitCode.Done;
    }

    /// <summary>The file gets its name only once it is whole.</summary>
    private static async Task<long> WriteFileAsync(Call call, Contents contents, string path, bool replaces)
    {
        var partial = $"{path}.{Guid.NewGuid():N}.partial";
        try
        {
            long records;
            using (var stream = PrivateFiles.CreateFile(partial, bufferBytes: 1 << 16))
            {
                records = await WriteAsync(call, contents, stream);
                stream.Flush();
                FileControl.Sync(stream.SafeFileHandle);
            }

            ScannerRetry.OfThisSystem.Run(() => File.Move(partial, path, replaces));
            FileControl.SyncDirectory(Path.GetDirectoryName(path)!);
            return records;
        }
        finally
        {
            ScannerRetry.OfThisSystem.Run(() => File.Delete(partial));
        }
    }

    private static Task<long> WriteAsync(Call call, Contents contents, Stream stream) =>
        call.Terminal.WithProgressAsync(
            "Exporting",
            async progress =>
            {
                using var writer = new EntryWriter(stream, contents);
                var records = 0L;
                await foreach (var entry in contents.ScanAsync(progress, call.Cancellation))
                {
                    writer.Write(entry);
                    records++;
                }

                return records;
            },
            writesOutput: stream == call.Terminal.Output
        );
}
