using F2.Storage;
using OpenTelemetry;
using OpenTelemetry.Metrics;

namespace F2.Orleans.Tests.Operations;

/// <summary>OpenTelemetry merges instruments of one name, and ends them all when the meter of one ends.</summary>
public sealed class OpenTelemetryTests : IDisposable
{
    private readonly TempDirectory _root = new();
    private readonly List<Metric> _exported = [];
    private readonly MeterProvider _provider;

    public OpenTelemetryTests() =>
        _provider = Sdk.CreateMeterProviderBuilder().AddMeter("F2").AddInMemoryExporter(_exported).Build();

    public void Dispose()
    {
        _provider.Dispose();
        _root.Dispose();
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Closing_one_of_two_stores_leaves_the_metrics_of_the_other_and_of_later_ones(int closed)
    {
        await using var first = await OpenAsync("first");
        await using var second = await OpenAsync("second");
        F2Store[] stores = [first, second];
        await AssertReportsAsync(first, writes: 1);
        await AssertReportsAsync(second, writes: 1);

        await stores[closed].DisposeAsync();
        await AssertReportsAsync(stores[1 - closed], writes: 2);
        await AssertReportsAsync(stores[1 - closed], writes: 3);
        Assert.DoesNotContain("f2.memory.limit", Collect(stores[closed]).Keys);

        await stores[1 - closed].DisposeAsync();
        await using var later = await OpenAsync("later");
        await AssertReportsAsync(later, writes: 1);
    }

    private async Task<F2Store> OpenAsync(string name)
    {
        var options = new F2StoreOptions { DataDirectory = _root[name], MemoryBudgetBytes = 16 << 20 };
        var store = await F2Store.OpenAsync(options);

        // As the provider adds its own.
        store.Engine.Metrics.Total("f2.test.total", "{thing}", "A total.", () => 7);
        store.Engine.Metrics.Level("f2.test.level", "{thing}", "A level.", "kind", () => [("a", 2), ("b", 3)]);
        return store;
    }

    private async Task AssertReportsAsync(F2Store store, int writes)
    {
        await store.PutAsync($"key {writes}", "value");

        var sums = Collect(store);
        Assert.Equal(writes, sums.GetValueOrDefault("f2.writes"));
        Assert.Equal(16 << 20, sums.GetValueOrDefault("f2.memory.limit"));
        Assert.Equal(7, sums.GetValueOrDefault("f2.test.total"));
        Assert.Equal(5, sums.GetValueOrDefault("f2.test.level"));

        // A commit is recorded after its writers have been released.
        await Gate.UntilAsync(() => Collect(store).GetValueOrDefault("f2.commit.size") == writes);
    }

    /// <summary>The sum of one store's points, by instrument.</summary>
    private Dictionary<string, double> Collect(F2Store store)
    {
        _exported.Clear();
        _provider.ForceFlush();
        Dictionary<string, double> sums = [];
        foreach (var metric in _exported)
        {
            foreach (var point in metric.GetMetricPoints())
            {
                if (IsOf(store, point))
                {
                    var value = metric.MetricType.IsHistogram() ? point.GetHistogramSum() : point.GetSumLong();
                    sums[metric.Name] = sums.GetValueOrDefault(metric.Name) + value;
                }
            }
        }

        return sums;
    }

    private static bool IsOf(F2Store store, MetricPoint point)
    {
        foreach (var (key, value) in point.Tags)
        {
            if (key == "f2.store.id")
            {
                return store.Engine.StoreId.ToString().Equals(value);
            }
        }

        return false;
    }
}
