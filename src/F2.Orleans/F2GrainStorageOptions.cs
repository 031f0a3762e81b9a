using F2.Orleans.Records;
using F2.Storage;
using Orleans.Storage;

namespace F2.Orleans;

/// <summary>The settings of one F2 grain storage provider. The defaults need no change.</summary>
public class F2GrainStorageOptions : IStorageProviderSerializerOptions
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

    /// <summary>
    /// The number of silos in the first deployment: a dataset is created only when this many are up with empty
    /// directories. The default, 1, means a single silo, and a second one refuses to start. Silos can be added and
    /// removed later without changing it. When all stores are restored, they wait until there are this many, so before
    /// a restore, count in it the stores that joined after the backup.
    /// </summary>
    public int InitialSiloCount { get; set; } = 1;

    /// <summary>
    /// How long a call waits for the silo that has its state. A call in flight then has a quarter as long again. With
    /// the default, 20 seconds, that is below Orleans' own time-out for a call.
    /// </summary>
    public TimeSpan OwnerWaitTimeout { get; set; } = TimeSpan.FromSeconds(20);

    /// <summary>
    /// The most that this silo sends when it copies partitions to others. 64 MiB a second by default.
    /// </summary>
    public long HandoffBytesPerSecond { get; set; } = 64 << 20;

    /// <summary>
    /// The name of the provider that held the state before. A state that F2 has never seen is read from it, and stored
    /// in F2 from then on. That provider is only read, and a state that is cleared in F2 never comes back from it.
    /// </summary>
    public string? MoveInFrom { get; set; }

    /// <summary>How long states live after their last write. By default they live for ever.</summary>
    public F2ExpiryOptions Expiry { get; } = new();

    /// <summary>Turns state into bytes and back. By default it is the silo's, which writes JSON.</summary>
    public IGrainStorageSerializer GrainStorageSerializer { get; set; } = null!;

    /// <exception cref="ArgumentException">An option is invalid. The message names it.</exception>
    internal virtual void Validate()
    {
        ToStoreOptions().Validate();
        Expiry.Validate();
        F2StoreOptions.Require(
            InitialSiloCount is >= 1 and <= GrainKey.PartitionCount,
            nameof(InitialSiloCount),
            InitialSiloCount,
            $"between 1 and {GrainKey.PartitionCount}"
        );
        F2StoreOptions.Require(
            OwnerWaitTimeout > TimeSpan.Zero && OwnerWaitTimeout <= TimeSpan.FromHours(1),
            nameof(OwnerWaitTimeout),
            OwnerWaitTimeout,
            "above zero and at most 1 hour"
        );
        F2StoreOptions.Require(
            HandoffBytesPerSecond >= 1024,
            nameof(HandoffBytesPerSecond),
            HandoffBytesPerSecond,
            "at least 1024"
        );
    }

    internal F2StoreOptions ToStoreOptions() =>
        new()
        {
            DataDirectory = DataDirectory,
            MemoryBudgetBytes = MemoryBudgetBytes,
            ReadCacheBytes = ReadCacheBytes,
            Durability = Durability,
            SyncInterval = SyncInterval,
            IoBackend = IoBackend,
        };
}
