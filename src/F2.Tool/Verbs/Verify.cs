using F2.Storage.Hosting;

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
        await using var checker = await StoreChecker.OpenAsync(call.Directory);
        var report = new DamageReport(checker.Owner);
        var check = await call.Terminal.WithProgressAsync("Verifying", progress =>
            checker.VerifyAsync(report.Count, progress, call.Cancellation)
        );

        report.Write(call, check, withOlderValues: false, Conclusion(check, report.States));
        return check.IsSound ? ExitCode.Done : ExitCode.Damaged;
    }

    private static string Conclusion(CheckResult check, long states)
    {
        var readable = $"{Terminal.Count(states, "state")} can be read.";
        if (check.IsSound)
        {
            return $"No damage. {readable}";
        }

        const string Advice = "Restore a backup, or copy them to a new directory with 'f2 salvage'.";
        return check.IsComplete ? $"{readable} None is lost. {Advice}" : $"{readable} {Advice}";
    }
}
