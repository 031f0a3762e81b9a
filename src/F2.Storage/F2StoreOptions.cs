using Microsoft.Extensions.Logging;

namespace F2.Storage;

/// <summary>The settings of an <see cref="F2Store"/>. They are read once, when it opens.</summary>
public sealed class F2StoreOptions
{
    internal const int MaxOwnerLength = 1024;

    private const long MinBudgetBytes = 16L << 20;
    private const long MaxBudgetBytes = 1L << 40;

    /// <summary>The directory of the store's files. It is created if it does not exist.</summary>
    public required string DataDirectory { get; set; }

    /// <summary>
    /// The memory for indexes, logs, the read cache and buffers: at least 16 MiB, and 256 MiB by default.
    /// </summary>
    public long MemoryBudgetBytes { get; set; } = 256L << 20;

    /// <summary>
    /// The read cache's part of the budget, up to half of it. Zero turns it off; null lets the engine choose.
    /// </summary>
    public long? ReadCacheBytes { get; set; }

    /// <summary>When a write becomes safe from a crash. By default, before it completes.</summary>
    public F2Durability Durability { get; set; }

    /// <summary>
    /// The longest a write waits for its sync to start under <see cref="F2Durability.Interval"/>. One second by
    /// default.
    /// </summary>
    public TimeSpan SyncInterval { get; set; } = TimeSpan.FromSeconds(1);

    /// <summary>How the store reaches its files.</summary>
    public F2IoBackend IoBackend { get; set; }

    /// <summary>
    /// Says whose data this is. A new store records it, and then refuses to open under another.
    /// Null opens a store whoever owns it.
    /// </summary>
    public string? Owner { get; set; }

    /// <summary>Receives messages about opening, recovery, damage and background failures.</summary>
    public ILogger? Logger { get; set; }

    /// <summary>The store's name in metrics. Null uses the name of its directory.</summary>
    internal string? Name { get; set; }

    /// <summary>The store's identity in metrics. Null uses its own.</summary>
    internal Guid? MetricsId { get; set; }

    /// <summary>Lets an import or salvage open its new directory while that is still marked as unfinished.</summary>
    internal bool IsBeingBuilt { get; init; }

    /// <summary>Makes the store a cache, which drops records by itself. Null keeps every record.</summary>
    internal CacheLimits? Cache { get; set; }

    /// <summary>Checks the options without touching the disk.</summary>
    /// <exception cref="ArgumentException">An option is invalid. The message names it.</exception>
    public void Validate()
    {
        Require(
            !string.IsNullOrWhiteSpace(DataDirectory) && !DataDirectory.Contains('\0', StringComparison.Ordinal),
            nameof(DataDirectory),
            $"'{DataDirectory}'",
            "the path of a directory"
        );
        Require(
            MemoryBudgetBytes is >= MinBudgetBytes and <= MaxBudgetBytes,
            nameof(MemoryBudgetBytes),
            MemoryBudgetBytes,
            $"between {MinBudgetBytes} (16 MiB) and {MaxBudgetBytes} (1 TiB)"
        );
        ValidateReadCache();
        Require(Enum.IsDefined(Durability), nameof(Durability), Durability, OneOf<F2Durability>());
        Require(
            SyncInterval >= TimeSpan.FromMilliseconds(1) && SyncInterval <= TimeSpan.FromHours(1),
            nameof(SyncInterval),
            SyncInterval,
            "between 1 millisecond and 1 hour"
        );
        Require(Enum.IsDefined(IoBackend), nameof(IoBackend), IoBackend, OneOf<F2IoBackend>());
        Require(
            Owner is null || Owner.Length <= MaxOwnerLength,
            nameof(Owner),
            $"{Owner?.Length} characters long",
            $"at most {MaxOwnerLength}"
        );
        ValidateCacheLimits();
    }

    internal static void Require(bool valid, string option, object? value, string requirement)
    {
        if (!valid)
        {
            throw new ArgumentException($"{option} is {value}, but must be {requirement}.");
        }
    }

    private static string OneOf<T>()
        where T : struct, Enum => $"one of {string.Join(", ", Enum.GetNames<T>())}";

    private void ValidateCacheLimits()
    {
        if (Cache is null)
        {
            return;
        }

        Require(
            Cache.MaxDiskBytes >= CacheLimits.LeastMaxDiskBytes,
            nameof(Cache.MaxDiskBytes),
            Cache.MaxDiskBytes,
            $"at least {CacheLimits.LeastMaxDiskBytes} (32 MiB)"
        );
        Require(
            Durability == F2Durability.CheckpointOnly,
            nameof(Durability),
            Durability,
            $"{F2Durability.CheckpointOnly} for a cache, whose cap has no room for a journal"
        );
    }

    private void ValidateReadCache()
    {
        if (ReadCacheBytes is null or 0)
        {
            return;
        }

        var minBytes = MemoryBudgetBytes / 32;
        var maxBytes = MemoryBudgetBytes / 2;
        Require(
            ReadCacheBytes >= minBytes && ReadCacheBytes <= maxBytes,
            nameof(ReadCacheBytes),
            ReadCacheBytes,
            $"0, or between {minBytes} and {maxBytes} (1/32 and 1/2 of the budget)"
        );
    }
}
