using System.Diagnostics;
using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;

namespace F2.Benchmarks.Silos.Cluster;

/// <summary>
/// Measures the handoff to a silo that joins, from when the first partition is seen to move until the cluster is
/// balanced. A few callers write all the while.
/// </summary>
/// <param name="silo">One of the silos that were there before.</param>
/// <param name="job">Its provider.</param>
internal sealed class HandoffWatch(IServiceProvider silo, SiloJob job)
{
    private const int Writers = 32;
    private const double Mib = 1 << 20;

    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan MaxWait = TimeSpan.FromMinutes(10);

    private readonly F2GrainStorage _storage = silo.GetRequiredService<F2GrainStorage>();
    private readonly SiloWorks _works = new(silo, job);
    private int _mostSenders;

    public async Task<Measurement> MeasureAsync()
    {
        var before = await _storage.GetClusterStatusAsync();
        await UntilAsync(status => status.Partitions.Any(IsMovingOrMoved));

        var clock = Stopwatch.StartNew();
        var meter = new Meter();
        var writers = Concurrently.RunAsync(Writers, caller =>
            _works.StorageWriterAsync(meter, caller, sampleEvery: 1)
        );
        var measurement = await meter.RunAsync(
            $"IGrainStorage writes of {Writers} callers, during a handoff",
            0,
            0,
            async () =>
            {
                await UntilAsync(status => status.IsBalanced && status.Stores.Count > before.Stores.Count);
                clock.Stop();
            }
        );
        await writers;

        // A write that waited for the last partition ends after the meter has stopped.
        measurement.Figures[Columns.LongestCall] = meter.LongestCallMs;

        // A hash spreads the states evenly over the partitions.
        var after = await _storage.GetClusterStatusAsync();
        var movedShare = (double)after.Partitions.Count(IsMovingOrMoved) / after.Partitions.Count;
        var movedMib = movedShare * job.ServerlessGrains * SiloWorks.ServerlessStateBytes / Mib;
        var options = silo.GetRequiredService<IOptionsMonitor<F2GrainStorageOptions>>().Get("Default");
        measurement.Figures["moved MiB"] = movedMib;
        measurement.Figures["moved MiB/s"] = movedMib / clock.Elapsed.TotalSeconds;
        measurement.Figures["limit MiB/s a sender"] = options.HandoffBytesPerSecond / Mib;
        measurement.Figures["senders at once"] = _mostSenders;

        await _works.CheckServerlessLoadAsync();
        return measurement;

        bool IsMovingOrMoved(F2PartitionStatus partition) =>
            partition.MovingTo is not null || partition.Owner != before.Partitions[partition.Number].Owner;
    }

    private async Task UntilAsync(Func<F2ClusterStatus, bool> condition)
    {
        for (var clock = Stopwatch.StartNew(); clock.Elapsed < MaxWait; await Task.Delay(PollInterval))
        {
            var status = await _storage.GetClusterStatusAsync();
            var moving = status.Partitions.Where(partition => partition.MovingTo is not null);
            _mostSenders = Math.Max(_mostSenders, moving.DistinctBy(partition => partition.Owner).Count());
            if (condition(status))
            {
                return;
            }
        }

        throw new BenchmarkException($"The handoff had not ended after {MaxWait.TotalMinutes} minutes.");
    }
}
