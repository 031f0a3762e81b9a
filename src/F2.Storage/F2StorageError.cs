namespace F2.Storage;

/// <summary>Why a store could not do what was asked.</summary>
public enum F2StorageError
{
    /// <summary>The operating system refused a file operation. The call can be retried.</summary>
    IoFailure,

    /// <summary>Another store has the directory open, in this process or another.</summary>
    DirectoryInUse,

    /// <summary>The directory was created under another <see cref="F2StoreOptions.Owner"/>.</summary>
    WrongOwner,

    /// <summary>The directory was written by a newer release.</summary>
    UnsupportedFormat,

    /// <summary>Stored bytes are missing or fail their checksum.</summary>
    Damaged,

    /// <summary>
    /// The disk is full. The write changed nothing. Deletes are still accepted, and writes resume when there is room.
    /// </summary>
    DiskFull,

    /// <summary>
    /// The disk failed to make data durable. A write that fails with this error may or may not be there afterwards.
    /// After a failed sync the store takes no more writes until it is opened again. After a failed write it resumes
    /// by itself. The message tells which.
    /// </summary>
    StoreFailed,

    /// <summary>
    /// The directory has no whole backup or store: there is none, or what was filling it was interrupted.
    /// </summary>
    NotFound,

    /// <summary>The directory holds something that the call must not replace.</summary>
    Occupied,
}
