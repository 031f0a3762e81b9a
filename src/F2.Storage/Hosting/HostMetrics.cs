using F2.Storage.Monitoring;

namespace F2.Storage.Hosting;

/// <summary>Measurements of a host's own, which are reported with the same attributes as a store's.</summary>
internal sealed class HostMetrics(StoreMetrics metrics) : IDisposable
{
    /// <summary>For a host whose measurements outlive any one store.</summary>
    public HostMetrics(string storeName, Guid storeId)
        : this(new StoreMetrics(storeName, storeId)) { }

    /// <summary>Adds a metric that only rises.</summary>
    public void AddTotal(string name, string unit, string description, Func<long> read) =>
        metrics.Total(name, unit, description, read);

    /// <summary>Adds a metric that rises and falls.</summary>
    public void AddLevel(string name, string unit, string description, Func<long> read) =>
        metrics.Level(name, unit, description, read);

    /// <summary>Adds metrics that rise and fall, told apart by one attribute.</summary>
    public void AddLevels(
        string name,
        string unit,
        string description,
        string attribute,
        Func<(string Kind, long Value)[]> read
    ) => metrics.Level(name, unit, description, attribute, read);

    /// <summary>Records a group of writes that the host has committed somewhere else than in a journal file.</summary>
    public void RecordCommit(int writes, TimeSpan duration) => metrics.RecordCommit(writes, duration);

    public void Dispose() => metrics.Dispose();
}
