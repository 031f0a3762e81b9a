using System.Collections.Concurrent;
using System.Diagnostics.Metrics;

namespace F2.Storage.Monitoring;

/// <summary>
/// The one meter of the process, with one instrument for each name. It is never disposed: OpenTelemetry merges
/// the instruments of meters that have the same name, and stops all of them when one of those meters ends.
/// </summary>
internal static class SharedMeter
{
    public const string Name = "F2";

    private static readonly Meter Meter = new(Name);
    private static readonly ConcurrentDictionary<string, Observable> Observables = new();

    public static Histogram<double> CommitDuration { get; } =
        CreateHistogram(
            "f2.commit.duration",
            "s",
            "The time to write and sync one group of writes.",
            [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5]
        );

    public static Histogram<long> CommitSize { get; } =
        CreateHistogram<long>(
            "f2.commit.size",
            "{write}",
            "The writes in one group.",
            [1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 4096]
        );

    /// <summary>Adds one store's measurements to a counter, until the result is disposed.</summary>
    public static IDisposable AddTotal(string name, string unit, string description, Func<Measurement<long>[]> read) =>
        Add(name, read, observe => Meter.CreateObservableCounter(name, observe, unit, description));

    /// <summary>Adds one store's measurements to an up-down counter, until the result is disposed.</summary>
    public static IDisposable AddLevel(string name, string unit, string description, Func<Measurement<long>[]> read) =>
        Add(name, read, observe => Meter.CreateObservableUpDownCounter(name, observe, unit, description));

    private static Source Add(
        string name,
        Func<Measurement<long>[]> read,
        Action<Func<IEnumerable<Measurement<long>>>> createInstrument
    )
    {
        var created = new Observable();
        var observable = Observables.GetOrAdd(name, created);
        if (observable == created)
        {
            createInstrument(observable.Observe);
        }

        var source = new Source(observable, read);
        observable.Sources[source] = true;
        return source;
    }

    private static Histogram<T> CreateHistogram<T>(string name, string unit, string description, T[] boundaries)
        where T : struct
    {
        var advice = new InstrumentAdvice<T> { HistogramBucketBoundaries = boundaries };
        return Meter.CreateHistogram(name, unit, description, tags: null, advice);
    }

    /// <summary>One instrument, which reports the measurements of all open stores.</summary>
    private sealed class Observable
    {
        public ConcurrentDictionary<Source, bool> Sources { get; } = new();

        public IEnumerable<Measurement<long>> Observe() => Sources.Keys.SelectMany(source => source.Read());
    }

    /// <summary>One store's share of an instrument.</summary>
    private sealed class Source(Observable observable, Func<Measurement<long>[]> read) : IDisposable
    {
        private readonly Lock _reading = new();
        private bool _isDisposed;

        public Measurement<long>[] Read()
        {
            lock (_reading)
            {
                return _isDisposed ? [] : read();
            }
        }

        /// <summary>
        /// Waits for a read in progress. A read of a closed store could throw, and then the instrument would report no
        /// store at all.
        /// </summary>
        public void Dispose()
        {
            observable.Sources.TryRemove(this, out _);
            lock (_reading)
            {
                _isDisposed = true;
            }
        }
    }
}
