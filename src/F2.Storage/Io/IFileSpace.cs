namespace F2.Storage.Io;

/// <summary>Blocking calls that take or free disk space without writing. Not every file system has them.</summary>
internal interface IFileSpace
{
    /// <summary>Gives an empty file this length and the blocks for it. Returns false if it is unsupported.</summary>
    bool TryAllocate(string name, long bytes);

    /// <summary>Frees a file's first blocks, which then read as zeros. Returns false if it is unsupported.</summary>
    bool TryDiscard(string name, long bytes);
}
