using F2.Storage;
using Orleans.Storage;

namespace F2.Orleans;

/// <summary>The settings of one F2 grain storage provider. The defaults need no change.</summary>
public sealed class F2GrainStorageOptions : IStorageProviderSerializerOptions
{
    private static readonly F2StoreOptions Defaults = new() { DataDirectory = "" };

    /// <summary>
    /// The directory of this provider's files, which no other provider or silo may share. A relative path starts at the
    /// content root. By default it is <c>f2-data/SERVICE/PROVIDER</c> there.
    /// </summary>
    public string DataDirectory { get; set; } = null!;

    /// <inheritdoc cref="F2StoreOptions.MemoryBudgetBytes"/>
    public long MemoryBudgetBytes { get; set; } = Defaults.MemoryBudgetBytes;

    /// <inheritdoc cref="F2StoreOptions.ReadCacheBytes"/>
    public long? ReadCacheBytes { get; set; }

    /// <inheritdoc cref="F2StoreOptions.Durability"/>
    public F2Durability Durability { get; set; } = Defaults.Durability;

    /// <inheritdoc cref="F2StoreOptions.SyncInterval"/>
    public TimeSpan SyncInterval { get; set; } = Defaults.SyncInterval;

    /// <inheritdoc cref="F2StoreOptions.IoBackend"/>
    public F2IoBackend IoBackend { get; set; } = Defaults.IoBackend;

    /// <summary>Turns state into bytes and back. By default it is the silo's, which writes JSON.</summary>
    public IGrainStorageSerializer GrainStorageSerializer { get; set; } = null!;

    internal F2StoreOptions ToStoreOptions() => new()
    {
        DataDirectory = DataDirectory,
        MemoryBudgetBytes = MemoryBudgetBytes,
        ReadCacheBytes = ReadCacheBytes,
        Durability = Durability,
        SyncInterval = SyncInterval,
        IoBackend = IoBackend,
    };
}
