namespace F2.Storage.Hosting;

/// <summary>What a stopped store or a backup is. The sizes are those of its last checkpoint.</summary>
internal sealed record StoreInfo
{
    /// <summary>The full path.</summary>
    public required string Directory { get; init; }

    public required int FormatVersion { get; init; }

    public required Guid StoreId { get; init; }

    /// <summary>See <see cref="F2StoreOptions.Owner"/>. Empty for a store without one.</summary>
    public required string Owner { get; init; }

    /// <summary>Is above every version that the store has issued or taken over. Each run raises it.</summary>
    public required long VersionCeiling { get; init; }

    /// <summary>When the backup was taken, or null for a store.</summary>
    public required DateTimeOffset? BackupTakenAt { get; init; }

    /// <summary>Whether a journal follows the checkpoint, as in a store that was not closed.</summary>
    public required bool HasJournal { get; init; }

    /// <summary>The writes that came after the checkpoint.</summary>
    public required long JournaledWrites { get; init; }

    public required long HotLogBytes { get; init; }

    public required long ColdLogBytes { get; init; }

    /// <summary>The part of the cold log that is not garbage.</summary>
    public required long ColdLiveBytes { get; init; }

    public required long ColdKeys { get; init; }

    public required long ChunkLogBytes { get; init; }
}
