using System.CommandLine;
using F2.Storage.Hosting;

namespace F2.Tool.Verbs;

internal sealed class Salvage()
    : Verb(
        "salvage",
        "Copies all that can be read of a damaged store into a new one, "
            + "which can take its place, and lists what is lost.",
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
            "Give a lost state the last of its values that can be read. "
            + "That may have been overwritten or cleared since.",
    };

    protected override IEnumerable<Argument> Arguments => [_target];

    protected override IEnumerable<Option> Options => [_older];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        var target = call.Arguments.GetRequiredValue(_target);
        var withOlderValues = call.Arguments.GetValue(_older);
        await using var checker = await StoreChecker.OpenAsync(call.Directory);
        var report = new DamageReport(checker.Owner);
        var (directory, check) = await call.Terminal.WithProgressAsync("Salvaging", progress =>
            checker.SalvageAsync(target, report.Count, TakesOlderValue, progress, call.Cancellation)
        );

        var conclusion = $"Copied {Terminal.Count(report.States, "state")} to '{directory}'. ";
        conclusion += check.IsComplete ? "None is lost." : "Some are lost.";
        var hasOlderStates = check.Lost.Any(lost => lost.HasOlderValue && report.IsState(lost.Key));
        if (hasOlderStates && !withOlderValues)
        {
            conclusion += " With --older-values, those that have one would get it.";
        }

        report.Write(call, check, withOlderValues, conclusion);
        return check.IsComplete ? ExitCode.Done : ExitCode.Damaged;

        // An older record of the cluster does no harm, because the new store waits to hear from the other stores.
        // An older node of reminders is never taken, because it would bring cancelled ones back.
        bool TakesOlderValue(byte[] key) => report.IsClusterRecord(key) || (withOlderValues && report.IsState(key));
    }
}
