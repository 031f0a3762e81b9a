using System.CommandLine;
using F2.Storage.Backups;
using F2.Storage.LocalFiles;

namespace F2.Tool.Verbs;

internal sealed class Backup()
    : Verb(
        "backup",
        "Backs up a store. Over an earlier backup of it, only what is new is copied.",
        "f2 backup f2-data/shop/Default /backups/shop"
    )
{
    private readonly Argument<string> _target = PathArgument(
        "backup",
        "The backup's directory: new, empty, or with an earlier backup of this store."
    );

    protected override IEnumerable<Argument> Arguments => [_target];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        using var store = await ClosedStore.OpenAsync(new ReadOnlyFileSystem(call.Directory));
        using var backup = await PendingBackup.OpenAsync(call.Arguments.GetRequiredValue(_target));
        var result = await call.Terminal.WithProgressAsync("Backing up", progress =>
            store.BackUpAsync(backup, progress, call.Cancellation)
        );
        call.Report(
            result,
            $"Backed up to '{result.Directory}', copying {Terminal.Size(result.CopiedBytes)} of {Terminal.Size(result.TotalBytes)}."
        );
        return ExitCode.Done;
    }
}
