using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos.Durable;

/// <summary>What a durable function needs besides state: reminders and expiry.</summary>
internal static class DurableSections
{
    private static readonly string[] Systems = ["F2", "Redis", "PostgreSQL"];

    public static Task RemindersAsync(Suite suite)
    {
        var states = suite.ByPreset(2_048, 300_000, 10_000_000);
        var many = suite.ByPreset(2_048, 102_400, 1_000_000);
        var budgetBytes = suite.ByPreset(16, 32, 256) << 20;
        var report = new Report("silo-reminders", "Reminders");
        report.Note(
            $"{RemindersJob.Callers} callers of IReminderTable register reminders, each with a sync. "
                + $"A load of all reads the ring in {RemindersJob.Ranges} ranges at once, as a silo does, "
                + "and counts reminders a second."
        );
        report.Note(
            $"F2's store also has {states:N0} states of {SiloWorks.StateBytes} bytes, on a budget of "
                + $"{budgetBytes >> 20} MiB. The peers keep reminders apart from state, and are spared those. Their "
                + "servers go on running while the silo restarts, and F2 starts with empty memory."
        );
        return new FreshRuns(suite, report, budgetBytes).MeasureAsync(Systems, NewJob);

        RemindersJob NewJob(SiloJob silo) => new(silo, silo.Product == "F2" ? states : 0, many);
    }

    public static Task OrchestrationsAsync(Suite suite)
    {
        var report = new Report("silo-orchestrations", "Durable functions");
        report.Note(
            $"{OrchestrationsJob.Callers} callers each run one new orchestration after another. It registers "
                + $"a reminder, stores its start, and runs {OrchestrationGrain.Steps} steps. A step calls "
                + $"{OrchestrationGrain.FanOut} grains that each write, and stores its progress. Then it stores a "
                + "result, clears its progress, and cancels the reminder. Each of these changes is synced."
        );
        report.Note(
            "Each system has its own providers of state and of reminders. F2 also removes each result after "
                + $"{OrchestrationsJob.KeepResultsSeconds} s, and the peers keep theirs."
        );
        var runs = new FreshRuns(suite, report, budgetBytes: suite.ByPreset(16, 256, 256) << 20);
        return runs.MeasureAsync(Systems, silo => new OrchestrationsJob(silo));
    }

    public static Task SessionsAsync(Suite suite) =>
        StreamAsync(suite, new Report("silo-sessions", "A steady stream of short-lived states"), perSecond: 5_000);

    public static Task FloodAsync(Suite suite) =>
        StreamAsync(suite, new Report("silo-flood", "A stream of short-lived states"), perSecond: null);

    private static Task StreamAsync(Suite suite, Report report, int? perSecond)
    {
        var timeToLiveSeconds = suite.ByPreset(0.1, 2, 5);
        var partSeconds = suite.ByPreset(0.1, 10, perSecond is null ? 30 : 60);
        var budgetBytes = suite.ByPreset(16, 64, 64) << 20;
        var rate = perSecond is null ? "as fast as they can" : $"at {perSecond:N0} a second";
        report.Note(
            $"{SessionsJob.Callers} callers of IGrainStorage write new states of {SessionsJob.StateBytes} random "
                + $"bytes {rate}, each with a sync. A state lives for {timeToLiveSeconds} s, and nobody reads or "
                + $"clears it. The budget is {budgetBytes >> 20} MiB. Disk use includes the journal and the reserve."
        );
        var runs = new FreshRuns(suite, report, budgetBytes);
        return runs.MeasureAsync(["F2"], silo => new SessionsJob(silo, timeToLiveSeconds, partSeconds, perSecond));
    }
}
