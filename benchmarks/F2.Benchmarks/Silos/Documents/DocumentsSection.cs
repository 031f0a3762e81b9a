using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos.Documents;

/// <summary>Large states in Orleans' default format, in F2 and in PostgreSQL, which compresses them.</summary>
internal static class DocumentsSection
{
    public static Task RunAsync(Suite suite)
    {
        var states = suite.ByPreset(128, 3_200, 40_000);
        var seconds = suite.ByPreset(0.1, 5, 60);
        var budgetBytes = suite.ByPreset(16, 24, 256) << 20;
        var report = new Report("silo-documents", "JSON documents");
        report.Note(
            $"{OrderCallers.Count} callers of IGrainStorage store {states:N0} orders of {Orders.LinesPerOrder} lines "
                + $"with Orleans' default JSON serializer. For {seconds} s, each write then changes one line of a "
                + $"random order. One order in {OrderCallers.CheckEvery} is read back and compared in full. F2's "
                + $"budget is {budgetBytes >> 20} MiB. PostgreSQL runs with its default compression, and with lz4."
        );
        report.Note(
            "\"disk written/B\" is for each byte of JSON written, and includes a checkpoint after the work. It is "
                + "the processes' own count, which overstates PostgreSQL's small writes through the page cache. "
                + "\"device written/B\" is the disks' count, which includes all else that the machine writes."
        );
        report.Note(
            "The sizes are for each byte of live JSON. \"kept/B\" is F2's logs or PostgreSQL's table, with "
                + "garbage and indexes, and \"all files/B\" includes the journal or WAL. \"compacted\" is after "
                + "CompactAsync or VACUUM FULL."
        );
        return new FreshRuns(suite, report, budgetBytes).MeasureAsync(
            ["F2", "PostgreSQL", Server.PostgresWithLz4],
            silo => new DocumentsJob(silo, states, seconds)
        );
    }
}
