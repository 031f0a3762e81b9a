using F2.Storage;

namespace F2.Orleans.Partitions;

/// <summary>Reads the records of a dataset by key, wherever they are kept.</summary>
internal interface IRecordReader
{
    /// <summary>Returns an outcome that is done, with the key's value and version.</summary>
    ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken);

    /// <summary>
    /// Who is thought to serve a partition now. While that stays the same, the partition has not gone back to an
    /// earlier state, as it does in a restore.
    /// </summary>
    Custody CustodyOf(int partition);
}

/// <summary>Reads and changes the records of a dataset by key.</summary>
internal interface IRecords : IRecordReader
{
    /// <summary>Makes a write or clear. A result that has not succeeded means that nothing was changed.</summary>
    ValueTask<F2WriteResult> ChangeAsync(in Operation change, CancellationToken cancellationToken);
}

/// <summary>Reads and changes records that depend on each other, and so must all be of one history.</summary>
internal interface ILinkedRecords : IRecordReader
{
    /// <summary>
    /// Makes a write or clear, but only while its partition is in this custody. A result that has not succeeded means
    /// that nothing was changed.
    /// </summary>
    ValueTask<F2WriteResult> ChangeInCustodyAsync(in Operation change, Custody custody);
}

/// <param name="Silo">One run of one silo, or null if none is known to serve the partition.</param>
/// <param name="Epoch">The epoch at which it does.</param>
internal readonly record struct Custody(SiloAddress? Silo, long Epoch);
