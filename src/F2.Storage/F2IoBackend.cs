namespace F2.Storage;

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
