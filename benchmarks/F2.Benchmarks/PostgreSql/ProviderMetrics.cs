using System.Diagnostics.Metrics;

namespace F2.Benchmarks.PostgreSql;

/// <summary>Reads F2's metrics in this process, to show that a run was of the kind that it claims to be.</summary>
internal static class ProviderMetrics
{
    /// <summary>How many reads the engine could not answer.</summary>
    public static double RowReads => Read("f2.postgresql.reads");

    public static double BacklogBytes => Read("f2.postgresql.backlog");

    private static double Read(string name)
    {
        List<long> values = [];
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument.Name == name)
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        listener.SetMeasurementEventCallback<long>((_, value, _, _) => values.Add(value));
        listener.Start();
        listener.RecordObservableInstruments();
        if (values.Count == 0)
        {
            throw new BenchmarkException($"F2 does not report the metric {name}.");
        }

        return values.Sum();
    }
}
