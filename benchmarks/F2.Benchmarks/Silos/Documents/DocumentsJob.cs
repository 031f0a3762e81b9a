using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Benchmarks.Silos.Documents;

/// <summary>Stores orders as JSON, changes them, and measures what that costs on disk.</summary>
/// <param name="Silo">The provider, which is F2 or PostgreSQL.</param>
/// <param name="States">How many orders there are.</param>
/// <param name="Seconds">For how long they are changed.</param>
internal sealed record DocumentsJob(SiloJob Silo, int States, double Seconds) : Job(Silo.System)
{
    private const int SizeSamples = 200;

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        using var host = await SiloHost.StartAsync(Silo.AddProvider, usesJson: true);
        var silo = host.Services;
        var stateBytes = MeanStateBytes(silo.GetRequiredService<IGrainStorageSerializer>());
        var liveBytes = (double)States * stateBytes;
        var callers = new OrderCallers(silo.GetRequiredService<IGrainStorage>(), States, stateBytes);
        IStoredFiles files =
            Product == "F2"
                ? new F2Files(silo.GetRequiredService<F2GrainStorage>(), Silo.Location)
                : new PostgreSqlFiles(Silo.Location);

        await files.CheckpointAsync();
        report(await MeasureAsync("first writes", seconds: 0, callers.LoadAsync));

        var changes = await MeasureAsync("writes that change a line", Seconds, callers.ChangeAsync);
        await files.CompactAsync();
        changes.Figures["kept/B, compacted"] = await files.DataBytesAsync() / liveBytes;
        await callers.CheckAsync();
        report(changes);
        await host.StopAsync();

        async Task<Measurement> MeasureAsync(string work, double seconds, Func<Meter, Task> run)
        {
            var meter = new Meter();
            var diskBytesBefore = DiskBytesWritten();
            double deviceBytesBefore = BlockDevices.BytesWritten();
            var measurement = await meter.RunAsync(work, 0, seconds, () => run(meter), () => Silo.Counters(silo));

            // Both providers put off much of their writing until a checkpoint, so the count goes on through one.
            await files.CheckpointAsync();
            var figures = measurement.Figures;
            figures["disk written/B"] = (DiskBytesWritten() - diskBytesBefore) / meter.BytesWritten;
            figures["device written/B"] = (BlockDevices.BytesWritten() - deviceBytesBefore) / meter.BytesWritten;
            figures["peak MiB"] += Server.MemoryMib(Silo.ServerId);
            figures["state bytes"] = stateBytes;
            figures["kept/B"] = await files.DataBytesAsync() / liveBytes;
            figures["all files/B"] = await files.FileBytesAsync() / liveBytes;
            return measurement;
        }
    }

    private static int MeanStateBytes(IGrainStorageSerializer serializer) =>
        (int)
            Enumerable
                .Range(0, SizeSamples)
                .Select(number => serializer.Serialize(Orders.Make(number, revision: 0)))
                .Average(json => json.ToMemory().Length);

    private double DiskBytesWritten() =>
        Meter.DiskBytesOf(Environment.ProcessId).Written + Server.DiskBytes(Silo.ServerId)["disk written"];
}
