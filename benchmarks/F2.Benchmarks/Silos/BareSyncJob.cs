using System.Runtime.InteropServices;
using F2.Benchmarks.Harness;
using Microsoft.Win32.SafeHandles;

namespace F2.Benchmarks.Silos;

/// <summary>
/// The floor for one synced writer: a write to space that is already allocated, and <c>fdatasync</c>.
/// </summary>
/// <param name="Path">The file.</param>
/// <param name="Timing">How long it runs.</param>
/// <param name="IsHandedOff">
/// Whether a caller on the thread pool awaits another thread's write, as it must if pool threads are never to block.
/// </param>
internal sealed partial record BareSyncJob(string Path, Timing Timing, bool IsHandedOff)
    : Job(IsHandedOff ? "Bare, handed off" : "Bare")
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

        var (meter, state, blocks) = (new Meter(), new byte[SiloWorks.StateBytes], 0L);
        TaskCompletionSource? request = null;
        report(await meter.RunAsync(SiloWorks.OneWriter, 2 * Timing.Settle, Timing.Measure, async () =>
            {
                var (tally, calling) = (meter.NewTally(), new TaskCompletionSource());
                var serving = IsHandedOff
                    ? Task.Factory.StartNew(() => Serve(calling.Task), TaskCreationOptions.LongRunning)
                    : Task.CompletedTask;
                while (!meter.IsStopped)
                {
                    var start = tally.Start();
                    await (IsHandedOff ? HandOff() : Write());
                    tally.End(start, 0, state.Length);
                }

                calling.SetResult();
                await serving;
            }));

        Task Write()
        {
            RandomAccess.Write(file, state, blocks++ % Blocks * BlockBytes);
            Sync(file);
            return Task.CompletedTask;
        }

        Task HandOff()
        {
            var written = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            Volatile.Write(ref request, written);
            return written.Task;
        }

        void Serve(Task calling)
        {
            for (; !calling.IsCompleted; Thread.Yield())
            {
                if (Interlocked.Exchange(ref request, null) is { } written)
                {
                    Write();
                    written.SetResult();
                }
            }
        }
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
