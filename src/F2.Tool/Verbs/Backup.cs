using System.CommandLine;
using F2.Storage.Hosting;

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
        var target = call.Arguments.GetRequiredValue(_target);
        var result = await call.Terminal.WithProgressAsync("Backing up", progress =>
            OfflineBackup.BackUpAsync(call.Directory, target, progress, call.Cancellation)
        );

        var copied = Terminal.Size(result.CopiedBytes);
        var total = Terminal.Size(result.TotalBytes);
        call.Report(result, $"Backed up to '{result.Directory}', copying {copied} of {total}.");
        return ExitCode.Done;
    }
}
