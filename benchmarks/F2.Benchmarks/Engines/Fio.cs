using System.ComponentModel;
using System.Diagnostics;
using System.Text.Json;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

/// <summary>The disk's limit for small random reads.</summary>
internal static class Fio
{
    /// <summary>Returns null if fio is not installed or cannot use io_uring.</summary>
    public static async Task<Measurement?> MeasureAsync(
        string work,
        string file,
        long bytes,
        double seconds,
        CancellationToken cancellationToken
    )
    {
        string[] arguments =
        [
            "--name=limit",
            $"--filename={file.Replace(":", "\\:", StringComparison.Ordinal)}",
            $"--size={bytes}",
            "--rw=randread",
            "--bs=4k",
            "--direct=1",
            "--ioengine=io_uring",
            "--iodepth=256",
            "--iodepth_batch_submit=32",
            "--iodepth_batch_complete_max=32",
            "--time_based",
            $"--runtime={(int)(seconds * 1000)}ms",
            "--output-format=json",
        ];
        var (stolen, clock) = (Meter.StolenSeconds(), Stopwatch.StartNew());
        try
        {
            using var fio = Process.Start(new ProcessStartInfo("fio", arguments) { RedirectStandardOutput = true })!;
            var output = await fio.StandardOutput.ReadToEndAsync(cancellationToken);
            await fio.WaitForExitAsync(cancellationToken);
            using var json = fio.ExitCode == 0 ? JsonDocument.Parse(output) : null;
            return json is null
                ? null
                : new Measurement(
                    work,
                    json.RootElement.GetProperty("jobs")[0].GetProperty("read").GetProperty("iops").GetDouble(),
                    new()
                    {
                        ["stolen %"] =
                            100
                            * (Meter.StolenSeconds() - stolen)
                            / clock.Elapsed.TotalSeconds
                            / Environment.ProcessorCount,
                    }
                );
        }
        catch (Win32Exception)
        {
            return null;
        }
    }
}
