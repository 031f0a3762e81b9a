namespace F2.Storage;

/// <summary>A backup that is whole and durable.</summary>
public sealed class F2BackupResult
{
    internal F2BackupResult(Guid storeId, string directory, long copiedBytes, long totalBytes)
    {
        StoreId = storeId;
        Directory = directory;
        CopiedBytes = copiedBytes;
        TotalBytes = totalBytes;
    }

    /// <summary>The id of the store that was backed up.</summary>
    public Guid StoreId { get; }

    /// <summary>The backup's full path, on the store's machine.</summary>
    public string Directory { get; }

    /// <summary>The bytes that were copied, because they were new since the directory's last backup.</summary>
    public long CopiedBytes { get; }

    /// <summary>The bytes that a restore would copy.</summary>
    public long TotalBytes { get; }
}
