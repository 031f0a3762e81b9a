using F2.Storage.Io;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>A file's identity and length as this store last saw them, to detect a change by anyone else.</summary>
internal sealed class FileRecord(string name, DirectoryHandle directory)
{
    private readonly Lock _gate = new();
    private FileStatus? _known;
    private int _descriptors;
    private long _length;

    // What was written, if the file is a manifest.
    private byte[]? _manifest;

    public string Name { get; private set; } = name;

    /// <exception cref="IOException">This is not the file that had the name before.</exception>
    public void NoteOpened(SafeFileHandle handle)
    {
        var status = FileStatus.Of(handle);
        lock (_gate)
        {
            if (IsAnotherFile(status))
            {
                throw new IOException(Describe("replaced"));
            }

            _known = status;
            _length = Math.Max(_length, status.Length);
            _descriptors++;
        }
    }

    public void NoteWrite(long offset, ReadOnlySpan<byte> data)
    {
        lock (_gate)
        {
            _length = Math.Max(_length, offset + data.Length);

            // Copying another manifest over this one would change neither its identity nor its length.
            if (Name == FileNames.NextManifest)
            {
                _manifest = offset == 0 ? data.ToArray() : null;
            }
        }
    }

    public void NoteClosing(SafeFileHandle handle)
    {
        Refresh(() => FileStatus.Of(handle));
        lock (_gate)
        {
            _descriptors--;
        }
    }

    public void NoteRenamed(string newName)
    {
        Name = newName;
        Refresh(() => directory.StatusOf(newName));
    }

    /// <summary>
    /// Returns a message if someone else has deleted, moved, replaced, shortened or overwritten the file, or else null.
    /// The file must not be renamed during this call.
    /// </summary>
    /// <exception cref="IOException">The system could not tell.</exception>
    public string? FindLoss()
    {
        // The store never shrinks a file, but may extend it during this call. So the expected length is read first.
        var length = Volatile.Read(ref _length);
        if (directory.StatusOf(Name) is not { } status)
        {
            return Describe("deleted or moved");
        }

        if (IsAnotherFile(status))
        {
            return Describe("replaced");
        }

        if (status.Length < length)
        {
            return Describe("cut short");
        }

        var written = _manifest;
        if (written is not null && !StartsWith(written))
        {
            return Describe("overwritten");
        }

        return null;
    }

    /// <summary>
    /// FAT and some network file systems give a file a new id when nobody has it open.
    /// So a closed file counts as a different one only if its time of change differs too.
    /// </summary>
    private bool IsAnotherFile(FileStatus status)
    {
        lock (_gate)
        {
            if (_known is not { } known || known.Id == status.Id)
            {
                return false;
            }

            return _descriptors > 0 || known.ChangedAt != status.ChangedAt;
        }
    }

    private bool StartsWith(byte[] expected)
    {
        const FileShare WithAll = FileShare.ReadWrite | FileShare.Delete;
        using var handle = File.OpenHandle(directory.PathOf(Name), FileMode.Open, FileAccess.Read, WithAll);
        var actual = new byte[expected.Length];
        var read = RandomAccess.Read(handle, actual, 0);
        return actual.AsSpan(0, read).SequenceEqual(expected.AsSpan(0, read));
    }

    private void Refresh(Func<FileStatus?> read)
    {
        FileStatus? status;
        try
        {
            status = read();
        }
        catch (IOException)
        {
            // The close or rename must not fail for this. Only the file's identity goes unchecked.
            status = null;
        }

        lock (_gate)
        {
            _known = status;
        }
    }

    private string Describe(string fate) => $"'{directory.PathOf(Name)}' was {fate} while it was in use.";
}
