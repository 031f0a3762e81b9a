using Microsoft.Extensions.Logging;

namespace F2.Storage;

/// <summary>
/// When a write becomes safe from a crash. In every mode, a crash leaves a store that opens, with whole values.
/// </summary>
public enum F2Durability
{
    /// <summary>A write completes once it is synced to the journal, and no read sees it earlier.</summary>
    Synced,

    /// <summary>A write completes at once, and is synced within <see cref="F2StoreOptions.SyncInterval"/>.</summary>
    Interval,

    /// <summary>
    /// There is no journal. A write is safe after the next checkpoint, or once the store is disposed.
    /// </summary>
    CheckpointOnly,
}

/// <summary>How a store reaches its files.</summary>
public enum F2IoBackend
{
    /// <summary><see cref="IoUring"/> where it works, and the closest fallback elsewhere.</summary>
    Auto,

    /// <summary>
    /// Direct I/O, with reads batched through io_uring. The store does not open where either is unavailable.
    /// </summary>
    IoUring,

    /// <summary><see cref="RandomAccess"/> on dedicated threads, through the operating system's file cache.</summary>
    Portable,
}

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

    /// <summary>The name in the store's metrics, where it is not the directory's.</summary>
    internal string? Name { get; set; }

    /// <summary>Lets the one who fills a new directory open it while it is marked as unfinished.</summary>
    internal bool IsBeingBuilt { get; init; }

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
        Require(
            ReadCacheBytes is null or 0
                || (ReadCacheBytes >= MemoryBudgetBytes / 32 && ReadCacheBytes <= MemoryBudgetBytes / 2),
            nameof(ReadCacheBytes),
            ReadCacheBytes,
            $"0, or between {MemoryBudgetBytes / 32} and {MemoryBudgetBytes / 2} (1/32 and 1/2 of the budget)"
        );
        Require(Enum.IsDefined(Durability), nameof(Durability), Durability, OneOf<F2Durability>());
        Require(
            SyncInterval >= TimeSpan.FromMilliseconds(1) && SyncInterval <= TimeSpan.FromHours(1),
            nameof(SyncInterval),
            SyncInterval,
            "between 1 millisecond and 1 hour"
        );
        Require(Enum.IsDefined(IoBackend), nameof(IoBackend), IoBackend, OneOf<F2IoBackend>());
        Require(
            Owner is not { Length: > MaxOwnerLength },
            nameof(Owner),
            $"{Owner?.Length} characters long",
            $"at most {MaxOwnerLength}"
        );
    }

    private static string OneOf<T>()
        where T : struct, Enum => $"one of {string.Join(", ", Enum.GetNames<T>())}";

    internal static void Require(bool valid, string option, object? value, string requirement)
    {
        if (!valid)
        {
            throw new ArgumentException($"{option} is {value}, but must be {requirement}.");
        }
    }
}
