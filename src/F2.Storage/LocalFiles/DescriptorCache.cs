namespace F2.Storage.LocalFiles;

/// <summary>
/// The files of one directory that have a descriptor now. It keeps their number near a limit, by closing those that
/// were used least recently. Only files in the middle of a blocking call, one for each thread, can exceed it.
/// </summary>
internal sealed class DescriptorCache(int limit)
{
    public const int DefaultLimit = 128;

    private readonly HashSet<SharedFile> _files = [];
    private volatile int _count;
    private long _clock;

    /// <summary>Rises whenever a file gets a descriptor, which is precise enough to tell recent use from old.</summary>
    public long Clock => Volatile.Read(ref _clock);

    public bool IsOverfull => _count > limit;

    // A file with unsynced writes cannot be closed, so such files get only a quarter of the cache.
    private int UnsyncedLimit => Math.Max(1, limit / 4);

    public void Add(SharedFile file)
    {
        lock (_files)
        {
            _files.Add(file);
            _count = _files.Count;
            _clock++;
        }
    }

    public void Remove(SharedFile file)
    {
        lock (_files)
        {
            _files.Remove(file);
            _count = _files.Count;
        }
    }

    /// <summary>Closes idle files until there is room for this many more, or none is idle.</summary>
    public void MakeRoom(int files)
    {
        while (_count + files > limit)
        {
            var oldest = FindOldest(static file => file.IsIdle, out _);
            if (oldest is null)
            {
                return;
            }

            oldest.CloseIfIdle();
        }
    }

    /// <summary>Syncs the oldest file with unsynced writes, if one more would be too many. It blocks.</summary>
    public void MakeRoomForWriting()
    {
        var oldest = FindOldest(static file => file.HasUnsyncedWrites, out var unsynced);
        if (unsynced >= UnsyncedLimit)
        {
            oldest!.SyncEarly();
        }
    }

    private SharedFile? FindOldest(Func<SharedFile, bool> isCandidate, out int candidates)
    {
        SharedFile? oldest = null;
        candidates = 0;
        lock (_files)
        {
            foreach (var file in _files)
            {
                if (!isCandidate(file))
                {
                    continue;
                }

                candidates++;
                if (oldest is null || file.LastUsed < oldest.LastUsed)
                {
                    oldest = file;
                }
            }
        }

        return oldest;
    }
}
