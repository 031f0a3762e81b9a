using F2.Storage;
using F2.Storage.Io;

namespace F2.TestSupport;

/// <summary>The engine's view of a <see cref="SimulatedDisk"/>. It refuses whatever direct I/O would.</summary>
internal sealed class SimulatedFileSystem(SimulatedDisk disk) : IFileSystem, IFileSpace
{
    private const int Alignment = 512;

    public string DirectoryPath => "simulated";

    public F2IoBackend Backend => F2IoBackend.Portable;

    public string Description => "simulated";

    public int ReadAlignment => Alignment;

    public IReadOnlyList<string> List() => disk.Names;

    public IFile Open(string name, bool create)
    {
        if (disk.Find(name) is not { } file)
        {
            if (!create)
            {
                throw new FileNotFoundException(name);
            }

            disk.Before?.Invoke(new IoEvent(IoKind.Create, name));
            ThrowIfNoRoomForNames();
            file = disk.Change(null, name, new SimulatedFile());
        }

        return new Handle(disk, name, file);
    }

    public void Delete(string name)
    {
        disk.Before?.Invoke(new IoEvent(IoKind.Delete, name));
        if (disk.Find(name) is { } file)
        {
            disk.Change(name, null, file);
        }
    }

    public void Rename(string from, string to)
    {
        disk.Before?.Invoke(new IoEvent(IoKind.Rename, from));
        ThrowIfNoRoomForNames();
        disk.Change(from, to, disk.Find(from) ?? throw new FileNotFoundException(from));
    }

    public void SyncDirectory()
    {
        disk.Before?.Invoke(new IoEvent(IoKind.SyncDirectory, ""));
        disk.SyncDirectory();
    }

    public bool TryAllocate(string name, long bytes)
    {
        if (!disk.HasSpaceCalls)
        {
            return false;
        }

        disk.Before?.Invoke(new IoEvent(IoKind.Allocate, name));
        using var scope = disk.Enter();
        if (bytes > disk.FreeBytes)
        {
            throw NoSpace();
        }

        disk.Find(name)!.Allocate(bytes);
        return true;
    }

    public bool TryDiscard(string name, long bytes)
    {
        if (!disk.HasSpaceCalls)
        {
            return false;
        }

        disk.Before?.Invoke(new IoEvent(IoKind.Discard, name));
        using var scope = disk.Enter();
        (disk.Find(name) ?? throw new FileNotFoundException(name)).Discard(bytes);
        return true;
    }

    public void Dispose() { }

    private static IOException NoSpace() => new("No space left on device", OperatingSystem.IsWindows() ? 112 : 28);

    private void ThrowIfNoRoomForNames()
    {
        if (disk.IsCopyOnWrite && disk.FreeBytes < Disk.BlockBytes)
        {
            throw NoSpace();
        }
    }

    private sealed class Handle(SimulatedDisk disk, string name, SimulatedFile file) : IFile
    {
        private volatile bool _closed;

        public string Name => name;

        public long Length => disk.Locked(() => file.Length);

        public async ValueTask<int> ReadAsync(long offset, nint buffer, int length)
        {
            Check(offset | buffer | (long)length, Alignment);
            await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
            var read = Fetch(offset, buffer, length);
            await (
                disk.AfterRead?.Invoke(new IoEvent(IoKind.Read, name, offset, length)) ?? Task.CompletedTask
            ).ConfigureAwait(false);
            return read;
        }

        public unsafe void Write(long offset, ReadOnlySpan<byte> data)
        {
            fixed (byte* start = data)
            {
                Check(offset | (long)start | (long)data.Length, Disk.BlockBytes);
            }

            disk.Before?.Invoke(new IoEvent(IoKind.Write, name, offset, data.Length));
            using var scope = disk.Enter();
            var overwritten = disk.IsCopyOnWrite ? Math.Min(0, file.Length - offset) : file.Length - offset;
            var room = Math.Min(disk.FreeBytes, int.MaxValue) + overwritten;
            var fits = (int)Math.Clamp(room / Disk.BlockBytes * Disk.BlockBytes, 0, data.Length);
            file.Write(offset, data[..fits]);
            if (fits < data.Length)
            {
                throw NoSpace();
            }
        }

        public void Sync()
        {
            Check(0, 1);
            try
            {
                disk.Before?.Invoke(new IoEvent(IoKind.Sync, name));
            }
            catch (IOException)
            {
                using var failed = disk.Enter();
                file.ForgetUnsynced();
                throw;
            }

            using var scope = disk.Enter();
            file.Sync();
        }

        public void Dispose() => _closed = true;

        private unsafe int Fetch(long offset, nint buffer, int length)
        {
            var bytes = new Span<byte>((void*)buffer, length);
            using var scope = disk.Enter();
            var read = file.Read(offset, bytes);
            return disk.OnTheWire?.Invoke(new IoEvent(IoKind.Read, name, offset, length), bytes[..read]) ?? read;
        }

        private void Check(long bits, int alignment)
        {
            ObjectDisposedException.ThrowIf(_closed, this);
            if (bits % alignment != 0)
            {
                throw new InvalidOperationException($"Unaligned I/O on {name}.");
            }
        }
    }
}
