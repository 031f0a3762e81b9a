using F2.Storage.Inspection;
using F2.Storage.LocalFiles;

namespace F2.Tool.Verbs;

internal sealed class Verify()
    : Verb(
        "verify",
        "Reads all of a store or backup, checks every checksum, and lists what is damaged.",
        "f2 verify f2-data/shop/Default",
        "f2 verify /backups/shop --json"
    )
{
    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var store = await ReadOnlyStore.OpenAsync(
            new ReadOnlyFileSystem(call.Directory),
            isForgiving: true
        );
        var (examination, tally) = (new Examination(store), new DamageReport(store));
        await call.Terminal.WithProgressAsync("Verifying", progress =>
            examination.RunAsync(tally.CountAsync, progress, call.Cancellation)
        );

        var readable = Terminal.Count(tally.States, "state");
        tally.Write(
            call,
            examination,
            withOlderValues: false,
            examination.IsSound
                ? $"No damage. {readable} can be read."
                : $"{readable} can be read. {(examination.IsComplete ? "None is lost. " : "")}Restore a backup, or copy them to a new directory with 'f2 salvage'."
        );
        return examination.IsSound ? ExitCode.Done : ExitCode.Damaged;
    }
}
