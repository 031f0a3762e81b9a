using System.CommandLine;
using F2.Storage.Hosting;

namespace F2.Tool.Verbs;

internal sealed class Restore()
    : Verb(
        "restore",
        "Makes a store of a backup, in a data directory that is new or empty.",
        "f2 restore f2-data/shop/Default /backups/shop"
    )
{
    private readonly Argument<string> _source = PathArgument("backup", "The backup's directory.");

    protected override IEnumerable<Argument> Arguments => [_source];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        var source = call.Arguments.GetRequiredValue(_source);
        if (StoreDirectory.HoldsBackup(call.Directory))
        {
            throw new ToolException(
                ExitCode.BadInput,
                $"'{call.Directory}' is a backup. The data directory comes first: f2 restore DIRECTORY BACKUP."
            );
        }

        var result = await call.Terminal.WithProgressAsync("Restoring", progress =>
            OfflineBackup.RestoreAsync(source, call.Directory, progress, call.Cancellation)
        );

        var directory = Path.GetFullPath(call.Directory);
        var json = new
        {
            result.StoreId,
            Directory = directory,
            result.TakenAt,
            result.CopiedBytes,
        };
        var copied = Terminal.Size(result.CopiedBytes);
        call.Report(json, $"Restored the backup from {result.TakenAt:u} to '{directory}', copying {copied}.");
        return ExitCode.Done;
    }
}
