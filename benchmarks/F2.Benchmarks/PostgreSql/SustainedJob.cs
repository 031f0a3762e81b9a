using System.Diagnostics;
using F2.Benchmarks.Harness;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Benchmarks.PostgreSql;

/// <summary>
/// Stores every key, and then overwrites random ones. It reports the peak sizes of each minute and of each third of the
/// run. At the end, a new silo with an empty directory reads every key.
/// </summary>
/// <param name="Provider">F2, with an empty database.</param>
/// <param name="Keys">How many keys there are.</param>
/// <param name="Length">How long the overwriting lasts.</param>
/// <param name="WritesPerSecond">The most writes a second, if there is a limit.</param>
internal sealed record SustainedJob(Provider Provider, int Keys, TimeSpan Length, int? WritesPerSecond)
    : Job(Provider.System)
{
    public const int ValueBytes = 1024;
    public const string MiddleThird = "middle third";
    public const string LastThird = "last third";

    private static readonly string[] Thirds = ["first third", MiddleThird, LastThird];
    private static readonly TimeSpan SampleInterval = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan Minute = TimeSpan.FromMinutes(1);

    private long _writes;

    public override async Task RunAsync(Action<Measurement> report)
    {
        var ledger = new Ledger(Keys);
        await Provider.WithNewSiloAsync(async silo =>
        {
            var storage = StorageOf(silo, ledger);
            await CheckedStorage.ForEachKeyAsync(Keys, storage.CreateAsync);
            await OverwriteAsync(storage, report);
        });
        await Provider.WithNewSiloAsync(silo => StorageOf(silo, ledger).ReadFirstKeysAsync(Keys));
    }

    private static CheckedStorage StorageOf(IServiceProvider silo, Ledger ledger) =>
        new(silo.GetRequiredService<IGrainStorage>(), ledger, ValueBytes);

    private async Task OverwriteAsync(CheckedStorage storage, Action<Measurement> report)
    {
        using var stop = new CancellationTokenSource();
        var writers = Enumerable
            .Range(0, CheckedStorage.Callers)
            .Select(caller => Task.Run(() => WriteAsync(storage, caller, stop.Token)))
            .ToList();

        // A writer ends early only by failing, and that ends the run.
        var sampling = SampleAsync(report, stop.Token);
        await Task.WhenAny([sampling, .. writers]);
        await stop.CancelAsync();
        await Task.WhenAll([.. writers, sampling]);
    }

    private async Task WriteAsync(CheckedStorage storage, int caller, CancellationToken stop)
    {
        var random = new Random(caller);
        var clock = Stopwatch.StartNew();
        for (long turn = caller; await WaitForTurnAsync(turn, clock, stop); turn += CheckedStorage.Callers)
        {
            await storage.ReadThenWriteAsync(storage.RandomKeyOf(caller, random));
            Interlocked.Increment(ref _writes);
        }
    }

    /// <summary>Waits until the write of this number is due. Returns false once the run is over.</summary>
    private async ValueTask<bool> WaitForTurnAsync(long turn, Stopwatch clock, CancellationToken stop)
    {
        var due = WritesPerSecond is { } rate ? TimeSpan.FromSeconds((double)turn / rate) : TimeSpan.Zero;
        var wait = due - clock.Elapsed;
        if (wait > TimeSpan.Zero)
        {
            await Task.Delay(wait, stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        return !stop.IsCancellationRequested;
    }

    private async Task SampleAsync(Action<Measurement> report, CancellationToken stop)
    {
        var clock = Stopwatch.StartNew();
        var minutes = 1;
        var minute = new Period(() => Interlocked.Read(ref _writes));
        List<Measurement> thirds = [];
        foreach (var name in Thirds)
        {
            var third = new Period(() => Interlocked.Read(ref _writes));
            var end = Length * (thirds.Count + 1) / Thirds.Length;
            do
            {
                await Task.Delay(SampleInterval, stop);
                var sizes = await Footprint.ReadAsync(Provider);
                third.Add(sizes);
                minute.Add(sizes);
                if (clock.Elapsed >= minutes * Minute)
                {
                    report(minute.End($"minute {minutes++}"));
                    minute = new Period(() => Interlocked.Read(ref _writes));
                }
            } while (clock.Elapsed < end);

            thirds.Add(third.End(name));
        }

        thirds.ForEach(report);
    }

    /// <summary>The rate of writes and the peak of each size, from its creation on.</summary>
    private sealed class Period(Func<long> countWrites)
    {
        private readonly Stopwatch _clock = Stopwatch.StartNew();
        private readonly long _writesBefore = countWrites();
        private readonly Dictionary<string, double> _peaks = [];

        public void Add(Dictionary<string, double> sizes)
        {
            foreach (var (name, size) in sizes)
            {
                _peaks[name] = Math.Max(size, _peaks.GetValueOrDefault(name));
            }
        }

        public Measurement End(string name) =>
            new(name, (countWrites() - _writesBefore) / _clock.Elapsed.TotalSeconds, _peaks);
    }
}
