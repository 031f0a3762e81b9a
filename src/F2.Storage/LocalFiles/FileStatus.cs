using System.Runtime.InteropServices;
using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>What tells a file or directory from every other that exists at the same time, whatever its name.</summary>
internal readonly record struct FileId(ulong Device, ulong Number);

/// <summary>What the system knows of a file. On a system that is not known here, all files have one id.</summary>
/// <param name="Id">Its identity.</param>
/// <param name="Length">Its length.</param>
/// <param name="ChangedAt">When it last changed, in the system's own units.</param>
internal readonly record struct FileStatus(FileId Id, long Length, long ChangedAt)
{
    // Room for any system's struct stat, which is read as 64-bit words.
    private const int StatWords = 32;
    private const long NanosecondsPerSecond = 1_000_000_000;

    private static bool HasKnownStatLayout => FileControl.IsKnownLinux || OperatingSystem.IsMacOS();

    /// <summary>The status of an open file.</summary>
    public static unsafe FileStatus Of(SafeFileHandle file)
    {
        if (OperatingSystem.IsWindows())
        {
            return OnWindows(file);
        }

        if (!HasKnownStatLayout)
        {
            return default;
        }

        var stat = stackalloc long[StatWords];
        var words = (nint)stat;
        var error = Libc.Retry(() =>
            OperatingSystem.IsMacOS() ? Libc.MacFstat(file, words) : Libc.LinuxFstat(file, words)
        );
        Libc.ThrowOnError(error);
        return Parse(stat);
    }

    /// <summary>The status of what a path names, or null if it names nothing. On Unix it takes no descriptor.</summary>
    /// <exception cref="IOException">The system could not tell.</exception>
    public static unsafe FileStatus? Of(string path)
    {
        if (OperatingSystem.IsWindows())
        {
            using var file = Kernel32.OpenForStatus(path);
            return file is null ? null : OnWindows(file);
        }

        if (!HasKnownStatLayout)
        {
            return WithoutId(path);
        }

        var stat = stackalloc long[StatWords];
        var words = (nint)stat;
        var error = Libc.Retry(() =>
            OperatingSystem.IsMacOS() ? Libc.MacStat(path, words) : Libc.LinuxStat(path, words)
        );
        if (error is Libc.NoSuchFile or Libc.NotADirectory)
        {
            return null;
        }

        Libc.ThrowOnError(error);
        return Parse(stat);
    }

    /// <summary>How many names an open file has. It needs <see cref="FileControl.IsKnownLinux"/>.</summary>
    public static unsafe long CountNames(SafeFileHandle file)
    {
        var stat = stackalloc long[StatWords];
        var words = (nint)stat;
        Libc.ThrowOnError(Libc.Retry(() => Libc.LinuxFstat(file, words)));
        var linux = (LinuxStat*)stat;
        return RuntimeInformation.ProcessArchitecture == Architecture.Arm64 ? linux->LinksOnArm64 : linux->LinksOnX64;
    }

    private static unsafe FileStatus Parse(long* stat)
    {
        if (OperatingSystem.IsMacOS())
        {
            var mac = (MacStat*)stat;
            var changedAt = (mac->ChangedSeconds * NanosecondsPerSecond) + mac->ChangedNanoseconds;
            return new FileStatus(new FileId(mac->Device, mac->Inode), mac->Size, changedAt);
        }
        else
        {
            var linux = (LinuxStat*)stat;
            var changedAt = (linux->ChangedSeconds * NanosecondsPerSecond) + linux->ChangedNanoseconds;
            return new FileStatus(new FileId(linux->Device, linux->Inode), linux->Size, changedAt);
        }
    }

    private static FileStatus OnWindows(SafeFileHandle file)
    {
        var information = Kernel32.InformationOf(file);
        var id = new FileId(information.Volume, Join(information.IndexHigh, information.IndexLow));
        return new FileStatus(id, (long)Join(information.SizeHigh, information.SizeLow), information.WrittenAt);

        static ulong Join(uint high, uint low) => ((ulong)high << 32) | low;
    }

    private static FileStatus? WithoutId(string path)
    {
        try
        {
            var isDirectory = File.GetAttributes(path).HasFlag(FileAttributes.Directory);
            var length = isDirectory ? 0 : new FileInfo(path).Length;
            return new FileStatus(Id: default, length, ChangedAt: 0);
        }
        catch (IOException exception) when (exception is FileNotFoundException or DirectoryNotFoundException)
        {
            return null;
        }
    }

    /// <summary>The fields that are used of Linux's <c>stat</c>, on x64 and Arm64.</summary>
    [StructLayout(LayoutKind.Explicit)]
    private struct LinuxStat
    {
        [FieldOffset(0)]
        public ulong Device;

        [FieldOffset(8)]
        public ulong Inode;

        [FieldOffset(16)]
        public long LinksOnX64;

        [FieldOffset(20)]
        public uint LinksOnArm64;

        [FieldOffset(48)]
        public long Size;

        [FieldOffset(104)]
        public long ChangedSeconds;

        [FieldOffset(112)]
        public long ChangedNanoseconds;
    }

    [StructLayout(LayoutKind.Explicit)]
    private struct MacStat
    {
        [FieldOffset(0)]
        public uint Device;

        [FieldOffset(8)]
        public ulong Inode;

        [FieldOffset(64)]
        public long ChangedSeconds;

        [FieldOffset(72)]
        public long ChangedNanoseconds;

        [FieldOffset(96)]
        public long Size;
    }
}
