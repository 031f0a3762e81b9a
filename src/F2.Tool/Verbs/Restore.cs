using System.CommandLine;
using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.LocalFiles;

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
        if (File.Exists(Path.Combine(call.Directory, ManifestFile.BackupName)))
        {
            throw new ToolException(
                ExitCode.BadInput,
                $"'{call.Directory}' is a backup. The data directory comes first: f2 restore DIRECTORY BACKUP."
            );
        }

        using var backup = await ClosedStore.OpenAsync(new ReadOnlyFileSystem(source));
        var bytes = await call.Terminal.WithProgressAsync("Restoring", progress =>
            backup.RestoreAsync(() => NewDirectory.Open(call.Directory), progress, call.Cancellation)
        );
        var (directory, takenAt) = (Path.GetFullPath(call.Directory), backup.Backup!.TakenAt);
        call.Report(
            new
            {
                backup.Manifest.StoreId,
                Directory = directory,
                TakenAt = takenAt,
                CopiedBytes = bytes,
            },
            $"Restored the backup from {takenAt:u} to '{directory}', copying {Terminal.Size(bytes)}."
        );
        return ExitCode.Done;
    }
}
