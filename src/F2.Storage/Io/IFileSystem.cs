namespace F2.Storage.Io;

/// <summary>
/// The seam through which a store reaches the files of its one directory, which it holds locked until disposed.
/// All members but <see cref="IFile.ReadAsync"/> block.
/// </summary>
internal interface IFileSystem : IDisposable
{
    string DirectoryPath { get; }

    F2IoBackend Backend { get; }

    /// <summary>The back end in words, with the reason for any fallback.</summary>
    string Description { get; }

    /// <summary>
    /// What a read's offset, length and buffer must be a multiple of. At most <see cref="Disk.BlockBytes"/>.
    /// </summary>
    int ReadAlignment { get; }

    IReadOnlyList<string> List();

    IFile Open(string name, bool create);

    void Delete(string name);

    /// <summary>Renames atomically, replacing any file that has the new name.</summary>
    void Rename(string from, string to);

    /// <summary>Makes all earlier creations, renames and deletions durable.</summary>
    void SyncDirectory();
}

/// <summary>An open file. Writes are whole, aligned blocks of <see cref="Disk.BlockBytes"/>.</summary>
internal interface IFile : IDisposable
{
    string Name { get; }

    long Length { get; }

    /// <summary>Reads up to <paramref name="length"/> bytes. The caller never continues on an I/O thread.</summary>
    /// <exception cref="ObjectDisposedException">The file was closed before the read began.</exception>
    ValueTask<int> ReadAsync(long offset, nint buffer, int length);

    void Write(long offset, ReadOnlySpan<byte> data);

    void Sync();
}
