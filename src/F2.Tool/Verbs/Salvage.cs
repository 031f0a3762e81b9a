using System.CommandLine;
using F2.Storage;
using F2.Storage.Durability;
using F2.Storage.Inspection;
using F2.Storage.LocalFiles;

namespace F2.Tool.Verbs;

internal sealed class Salvage()
    : Verb(
        "salvage",
        "Copies all that can be read of a damaged store into a new one, which can take its place, and lists what is lost.",
        "f2 salvage /data/f2 /data/f2-salvaged",
        "f2 salvage /data/f2 /data/f2-salvaged --older-values --json > lost.json"
    )
{
    private readonly Argument<string> _target = PathArgument(
        "new-directory",
        "Where to make the new store. It must be new or empty."
    );
    private readonly Option<bool> _older = new("--older-values")
    {
        Description =
            "Give a lost state the last of its values that can be read. That may have been overwritten or cleared since.",
    };

    protected override IEnumerable<Argument> Arguments => [_target];

    protected override IEnumerable<Option> Options => [_older];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var store = await ReadOnlyStore.OpenAsync(
            new ReadOnlyFileSystem(call.Directory),
            isForgiving: true
        );
        var (target, withOlderValues) = (
            NewDirectory.Open(call.Arguments.GetRequiredValue(_target)),
            call.Arguments.GetValue(_older)
        );
        var (examination, tally) = (new Examination(store), new DamageReport(store));
        await StoreBuilder.BuildAsync(
            target,
            store.Manifest.Owner,
            store.Manifest.VersionCeiling,
            store.Manifest.StoreId,
            async salvaged =>
            {
                await call.Terminal.WithProgressAsync("Salvaging", progress =>
                    examination.RunAsync(CopyAsync, progress, call.Cancellation)
                );

                // An older value gets a new version, since its own has been replaced once. An older record of the cluster
                // does no harm, because the new store waits to hear from the others.
                foreach (
                    var lost in examination.Lost.Where(lost =>
                        lost.HasOlderValue && (withOlderValues || !tally.IsState(lost.Key))
                    )
                )
                {
                    await salvaged.UpsertAsync(lost.Key, await lost.ReadOlderValueAsync(), call.Cancellation);
                }

                async ValueTask CopyAsync(F2Record record)
                {
                    await tally.CountAsync(record);
                    await salvaged.Host.ImportAsync(record.Key, record.Value, record.Version);
                }
            }
        );

        var hint =
            !withOlderValues && examination.Lost.Any(lost => lost.HasOlderValue && tally.IsState(lost.Key))
                ? " With --older-values, those that have one would get it."
                : "";
        tally.Write(
            call,
            examination,
            withOlderValues,
            $"Copied {Terminal.Count(tally.States, "state")} to '{target.DirectoryPath}'. {(examination.IsComplete ? "None is lost" : "Some are lost")}.{hint}"
        );
        return examination.IsComplete ? ExitCode.Done : ExitCode.Damaged;
    }
}
