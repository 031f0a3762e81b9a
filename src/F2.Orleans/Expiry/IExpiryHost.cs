using F2.Orleans.Partitions;

namespace F2.Orleans.Expiry;

/// <summary>What expiry needs of a mode.</summary>
internal interface IExpiryHost
{
    /// <summary>Is told of each write with a deadline that this silo makes in its partitions.</summary>
    DeadlineTally Deadlines { get; }

    /// <summary>Whether a silo in sight has a release that cannot read deadlines.</summary>
    bool SeesOlderSilo { get; }

    /// <summary>Whether every silo that may have partitions is in sight.</summary>
    bool SeesAllSilos { get; }

    /// <summary>Is called before a dataset's first deadline, so that no earlier release starts on it any more.</summary>
    Task ShutOutOlderSilosAsync(CancellationToken cancellationToken);

    /// <summary>Gives each record of some of this silo's partitions, with all writes from before the call.</summary>
    IAsyncEnumerable<SweptRecord> ScanAsync(IReadOnlySet<int> partitions, CancellationToken cancellationToken);

    /// <summary>Gives back the disk space of the records that have been removed.</summary>
    Task FreeDiskAsync(CancellationToken cancellationToken);
}

/// <param name="Key">The stored key.</param>
/// <param name="Version">The record's version.</param>
/// <param name="Bytes">The length of its key and value.</param>
/// <param name="Deadline">When it expires, in Unix milliseconds, or null for never.</param>
internal readonly record struct SweptRecord(ReadOnlyMemory<byte> Key, long Version, int Bytes, long? Deadline);
