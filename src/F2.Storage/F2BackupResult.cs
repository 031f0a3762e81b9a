namespace F2.Storage;

/// <summary>A backup that is whole and durable.</summary>
public sealed class F2BackupResult
{
    internal F2BackupResult(Guid storeId, string directory, long copiedBytes, long totalBytes) =>
        (StoreId, Directory, CopiedBytes, TotalBytes) = (storeId, directory, copiedBytes, totalBytes);

    /// <summary>The store that it is of.</summary>
    public Guid StoreId { get; }

    /// <summary>Its full path, on the store's machine.</summary>
    public string Directory { get; }

    /// <summary>What was new since the directory's last backup.</summary>
    public long CopiedBytes { get; }

    /// <summary>What a restore would copy.</summary>
    public long TotalBytes { get; }
}
