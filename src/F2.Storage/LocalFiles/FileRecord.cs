using F2.Storage.Io;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>What is known of a file from having used it, so that a change by anyone else can be told.</summary>
internal sealed class FileRecord(string name, DirectoryHandle directory)
{
    private readonly Lock _gate = new();
    private FileStatus? _known;
    private int _descriptors;
    private long _length;
    private byte[]? _manifest;

    public string Name { get; private set; } = name;

    /// <exception cref="IOException">This is not the file that had the name before.</exception>
    public void NoteOpened(SafeFileHandle handle)
    {
        var status = FileStatus.Of(handle);
        lock (_gate)
        {
            if (IsAnother(status))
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

    /// <summary>Says what another has done to the file, if anything. Its name must not change meanwhile.</summary>
    /// <exception cref="IOException">The system could not tell.</exception>
    public string? FindLoss()
    {
        // Files never shrink. They may grow meanwhile, so this is read first.
        var length = Volatile.Read(ref _length);
        if (directory.StatusOf(Name) is not { } status)
        {
            return Describe("deleted or moved");
        }

        if (IsAnother(status))
        {
            return Describe("replaced");
        }

        if (status.Length < length)
        {
            return Describe("cut short");
        }

        return _manifest is { } written && !StartsWith(written) ? Describe("overwritten") : null;
    }

    /// <summary>
    /// FAT and some network file systems give a file a new id when nobody has it open.
    /// So a closed file is another only if its time of change differs too.
    /// </summary>
    private bool IsAnother(FileStatus status)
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
