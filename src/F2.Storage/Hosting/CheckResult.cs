namespace F2.Storage.Hosting;

/// <summary>What <see cref="StoreChecker"/> found.</summary>
internal sealed record CheckResult
{
    /// <summary>Whether there is no damage at all.</summary>
    public required bool IsSound { get; init; }

    /// <summary>Whether every key was read with its newest value, in spite of any damage.</summary>
    public required bool IsComplete { get; init; }

    /// <summary>A message for each piece of damage that would keep the store from opening.</summary>
    public required IReadOnlyList<string> Problems { get; init; }

    /// <summary>How those problems may have made the records wrong, where no key can be named.</summary>
    public required IReadOnlyList<string> Consequences { get; init; }

    public required IReadOnlyList<DamagedRange> Damage { get; init; }

    /// <summary>
    /// Whether some key could not be read. <see cref="Lost"/> has only those that a record still names.
    /// </summary>
    public required bool HasUnreadableKeys { get; init; }

    public required IReadOnlyList<LostRecord> Lost { get; init; }

    /// <summary>Whether the journal ends with an incomplete group, as it does after a crash during a commit.</summary>
    public required bool HasTornGroup { get; init; }
}

/// <summary>A stretch of a log that fails its checksums. It may run on into the next files.</summary>
internal sealed record DamagedRange(string File, long Offset, long Bytes);

/// <summary>A key whose newest record cannot be read, and whether an older value of it can.</summary>
internal sealed record LostRecord(byte[] Key, bool HasOlderValue);

/// <summary>The full path of a salvaged store, and what was found in the damaged one.</summary>
internal sealed record SalvageResult(string Directory, CheckResult Check);
