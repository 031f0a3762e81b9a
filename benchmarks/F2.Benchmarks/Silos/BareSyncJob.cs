using System.Runtime.InteropServices;
using F2.Benchmarks.Harness;
using Microsoft.Win32.SafeHandles;

namespace F2.Benchmarks.Silos;

/// <summary>The floor for one synced writer: a write to space that is already allocated, and <c>fdatasync</c>, on the calling thread.</summary>
internal sealed partial record BareSyncJob(string Path, Timing Timing) : Job("Bare")
{
    private const int BlockBytes = 4096;
    private const int Blocks = 1024;

    public override async Task RunAsync(Action<Measurement> report)
    {
        // Small pieces keep the file out of large page-cache folios, each of which would be written whole.
        using var file = File.OpenHandle(Path, FileMode.Create, FileAccess.Write);
        for (var block = 0; block < Blocks; block++)
        {
            RandomAccess.Write(file, new byte[BlockBytes], (long)block * BlockBytes);
        }

        var meter = new Meter();
        report(await meter.RunAsync(SiloWorks.OneWriter, Timing.Settle, Timing.Measure, () =>
        {
            var (tally, state) = (meter.NewTally(), new byte[SiloWorks.StateBytes]);
            for (var block = 0L; !meter.IsStopped; block++)
            {
                var start = tally.Start();
                RandomAccess.Write(file, state, block % Blocks * BlockBytes);
                Sync(file);
                tally.End(start, 0, state.Length);
            }

            return Task.CompletedTask;
        }));
    }

    private static void Sync(SafeFileHandle file)
    {
        if (!OperatingSystem.IsLinux())
        {
            RandomAccess.FlushToDisk(file);
        }
        else if (Fdatasync(file) != 0)
        {
            throw new IOException("fdatasync failed.");
        }
    }

    [LibraryImport("libc", EntryPoint = "fdatasync")]
    private static partial int Fdatasync(SafeFileHandle file);
}
