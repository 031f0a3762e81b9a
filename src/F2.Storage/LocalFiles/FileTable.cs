using F2.Storage.Io;

namespace F2.Storage.LocalFiles;

/// <summary>
/// The files of one directory that were opened or created here, by name. Every change of a name passes through it,
/// so if a file on disk differs from its entry here, someone else has changed it. All members block.
/// </summary>
internal sealed class FileTable(DirectoryHandle directory, IFileReader reader, int descriptorLimit, bool isDirect)
    : IDisposable
{
    private readonly Dictionary<string, SharedFile> _files = [];
    private readonly DescriptorCache _cache = new(descriptorLimit);

    // A read of a file that has no descriptor opens it on one of these threads. So the number of threads bounds how
    // far reads can take the cache over its limit.
    private readonly ThreadedReader _threads = reader as ThreadedReader ?? new ThreadedReader();

    public IFile Open(string name, bool create)
    {
        if (create)
        {
            _cache.MakeRoomForWriting();
        }

        lock (_files)
        {
            var file = _files.GetValueOrDefault(name);
            if (file is null || MayStartAfresh(name, file))
            {
                file = new SharedFile(new FileRecord(name, directory), directory, _cache, isDirect);
            }

            // A commit's writes are in memory already, so a failed commit fails the store. It must therefore never
            // have to open a file: a store keeps a journal file's descriptor until its last block is overwritten.
            var isReopened = !create && !file.IsInUse;
            var isForCommits = isReopened && directory.IsWritable && IsJournal(name);
            file.AddUser(create, pinUntilOverwritten: isForCommits);
            _files[name] = file;
            return new LocalFile(name, file, _cache, reader, _threads);
        }
    }

    public void Delete(string name)
    {
        lock (_files)
        {
            PinIfInUse(name);
            _files.Remove(name);
        }

        // Outside the lock, because freeing a large file takes long.
        directory.Delete(name);
    }

    public void Rename(string from, string to)
    {
        lock (_files)
        {
            PinIfInUse(from);
            PinIfInUse(to);
            try
            {
                directory.Rename(from, to);
            }
            catch (IOException exception) when (!FileErrors.IsRefusal(exception))
            {
                // The rename may have happened all the same, and must not look like someone else's change.
                _files.Remove(from);
                _files.Remove(to);
                throw;
            }

            _files.Remove(to);
            if (_files.Remove(from, out var file))
            {
                file.Record.NoteRenamed(to);
                _files[to] = file;
            }
        }
    }

    /// <summary>The files that a store cannot do without.</summary>
    public List<string> NeededNames()
    {
        lock (_files)
        {
            return [.. _files.Keys.Where(IsNeeded)];
        }
    }

    /// <inheritdoc cref="FileRecord.FindLoss"/>
    public string? FindLoss(string name)
    {
        lock (_files)
        {
            return _files.GetValueOrDefault(name)?.Record.FindLoss();
        }
    }

    public void Dispose()
    {
        reader.Dispose();
        _threads.Dispose();
    }

    /// <summary>
    /// Marker files, temporary files and reserved space hold no data, so an operator may remove them.
    /// </summary>
    private static bool IsNeeded(string name)
    {
        if (FileNames.IsCommitPoint(name))
        {
            return true;
        }

        // In a backup, some names start with the backup's number, so the prefix may come later.
        return FileFamily.All.Any(family => name.Contains(family.Prefix, StringComparison.Ordinal));
    }

    /// <summary>Whether what is known of a file may be forgotten, so that its replacement is no error.</summary>
    private static bool MayStartAfresh(string name, SharedFile file) => !file.IsInUse && !IsNeeded(name);

    private static bool IsJournal(string name) => FileFamily.Journal.NumbersIn([name]).Count > 0;

    private void PinIfInUse(string name)
    {
        if (_files.TryGetValue(name, out var file) && file.IsInUse)
        {
            file.Pin();
        }
    }
}
