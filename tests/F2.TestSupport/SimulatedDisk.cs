using F2.Storage.Io;

namespace F2.TestSupport;

internal enum IoKind
{
    Read,
    Write,
    Sync,
    Create,
    Delete,
    Rename,
    SyncDirectory,
    Allocate,
    Discard,
}

internal readonly record struct IoEvent(IoKind Kind, string Name, long Offset = 0, int Length = 0)
{
    public bool Is(IoKind kind, FileFamily family) =>
        Kind == kind && Name.StartsWith(family.Prefix, StringComparison.Ordinal);
}

/// <summary>
/// A directory in memory that keeps only what was synced. A crash gives a new disk and leaves this one running,
/// so one run of a workload can yield a crash at every one of its I/Os.
/// </summary>
internal sealed class SimulatedDisk
{
    private readonly Lock _gate = new();
    private Dictionary<string, SimulatedFile> _durable = [];
    private Dictionary<string, SimulatedFile> _visible = [];

    // A creation has no old name, and a deletion no new one.
    private List<(string? From, string? To, SimulatedFile File)> _unsynced = [];

    /// <summary>
    /// Called before each operation but a read. It may block it, or fail it by throwing an <see cref="IOException"/>.
    /// </summary>
    public Action<IoEvent>? Before { get; set; }

    /// <summary>
    /// Awaited after a read has fetched its bytes and before it completes. It may delay it or fail it.
    /// </summary>
    public Func<IoEvent, Task>? AfterRead { get; set; }

    /// <summary>Lets a read's bytes be changed on their way, and returns how many of them arrive.</summary>
    public Func<IoEvent, Span<byte>, int>? OnTheWire { get; set; }

    public long CapacityBytes { get; set; } = long.MaxValue;

    /// <summary>Whether an overwrite, a new file and a rename all need free space, as on btrfs.</summary>
    public bool IsCopyOnWrite { get; set; }

    /// <summary>Whether space can be allocated and discarded without writing, as on Linux.</summary>
    public bool HasSpaceCalls { get; set; } = true;

    public long UsedBytes => Locked(() => _visible.Values.Sum(file => file.Length - file.DiscardedBytes));

    internal long FreeBytes => CapacityBytes == long.MaxValue ? long.MaxValue : Math.Max(0, CapacityBytes - UsedBytes);

    public List<string> Names => Locked(() => _visible.Keys.Order(StringComparer.Ordinal).ToList());

    public static SimulatedDisk Load(string directory)
    {
        var disk = new SimulatedDisk();
        foreach (var file in new DirectoryInfo(directory).EnumerateFiles())
        {
            disk.Replace(file.Name, File.ReadAllBytes(file.FullName));
        }

        return disk;
    }

    public IFileSystem Mount() => new SimulatedFileSystem(this);

    /// <summary>
    /// The disk after a power loss: any subset of the unsynced sectors and directory entries, from none to all.
    /// </summary>
    public SimulatedDisk AfterPowerLoss(Random random) =>
        Locked(() =>
        {
            double[] shares = [0, 0.3, 0.7, 0.95, 1];
            var names = new Dictionary<string, SimulatedFile>(_durable);
            var keepNames = shares[random.Next(shares.Length)];
            foreach (var change in _unsynced.Where(_ => random.NextDouble() < keepNames))
            {
                Apply(names, change);
            }

            var files = names.ToDictionary(
                name => name.Key,
                name => name.Value.AfterPowerLoss(random, shares[random.Next(shares.Length)])
            );
            return new SimulatedDisk { _durable = files, _visible = new(files) };
        });

    /// <summary>
    /// The disk after the process is killed: everything is still there, and what was unsynced still is.
    /// </summary>
    public SimulatedDisk AfterKill() =>
        Locked(() =>
        {
            Dictionary<SimulatedFile, SimulatedFile> clones = [];
            return new SimulatedDisk
            {
                _durable = _durable.ToDictionary(name => name.Key, name => Clone(name.Value)),
                _visible = _visible.ToDictionary(name => name.Key, name => Clone(name.Value)),
                _unsynced = _unsynced.ConvertAll(change => change with { File = Clone(change.File) }),
            };

            SimulatedFile Clone(SimulatedFile file) =>
                clones.TryGetValue(file, out var clone) ? clone : clones[file] = file.Clone();
        });

    public byte[] Contents(string name) =>
        Locked(() =>
        {
            var bytes = new byte[_visible[name].Length];
            _visible[name].Read(0, bytes);
            return bytes;
        });

    /// <summary>Replaces a file, or removes it for null, behind the back of a store that is not running.</summary>
    public void Replace(string name, byte[]? contents)
    {
        lock (_gate)
        {
            var change = contents is null
                ? (name, null, _visible[name])
                : ((string?)null, (string?)name, SimulatedFile.Holding(contents));
            Apply(_visible, change);
            Apply(_durable, change);
        }
    }

    public void Save(string directory)
    {
        Directory.CreateDirectory(directory);
        Names.ForEach(name => File.WriteAllBytes(Path.Combine(directory, name), Contents(name)));
    }

    internal T Locked<T>(Func<T> action)
    {
        lock (_gate)
        {
            return action();
        }
    }

    internal Lock.Scope Enter() => _gate.EnterScope();

    internal SimulatedFile? Find(string name) => Locked(() => _visible.GetValueOrDefault(name));

    internal SimulatedFile Change(string? from, string? to, SimulatedFile file)
    {
        lock (_gate)
        {
            Apply(_visible, (from, to, file));
            _unsynced.Add((from, to, file));
            return file;
        }
    }

    internal void SyncDirectory()
    {
        lock (_gate)
        {
            _durable = new(_visible);
            _unsynced.Clear();
        }
    }

    private static void Apply(
        Dictionary<string, SimulatedFile> names,
        (string? From, string? To, SimulatedFile File) change
    )
    {
        if (change.From is not null && names.GetValueOrDefault(change.From) == change.File)
        {
            names.Remove(change.From);
        }

        if (change.To is not null)
        {
            names[change.To] = change.File;
        }
    }
}
