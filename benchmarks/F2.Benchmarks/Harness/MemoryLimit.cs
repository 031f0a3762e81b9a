using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace F2.Benchmarks.Harness;

/// <summary>A Linux control group below this process's own, whose memory limit counts the page cache too.</summary>
internal sealed partial record MemoryLimit(string Directory, string Setting) : IDisposable
{
    public static MemoryLimit? TryCreate()
    {
        MemoryLimit? limit = null;
        try
        {
            var groups = File.ReadAllLines("/proc/self/cgroup").Select(line => line.Split(':', 3)).ToList();
            var (parent, setting) = groups.Find(group => group[1] == "memory") is { } first
                ? ($"/sys/fs/cgroup/memory{first[2]}", "memory.limit_in_bytes")
                : ($"/sys/fs/cgroup{groups[0][2]}", "memory.max");
            limit = new MemoryLimit(
                System.IO.Directory.CreateDirectory(Path.Combine(parent, $"f2-benchmark-{Guid.NewGuid():N}")).FullName,
                setting
            );
            limit.Set(null);
            return limit;
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            limit?.Dispose();
            return null;
        }
    }

    /// <summary>
    /// Pages that an earlier process brought into the page cache would not count against this one's limit.
    /// </summary>
    public static void DropFromPageCache(string directory)
    {
        const int DontNeed = 4;
        foreach (
            var path in OperatingSystem.IsLinux() && System.IO.Directory.Exists(directory)
                ? System.IO.Directory.GetFiles(directory, "*", SearchOption.AllDirectories)
                : []
        )
        {
            using var file = File.OpenHandle(path, FileMode.Open, FileAccess.ReadWrite);
            RandomAccess.FlushToDisk(file);
            _ = Advise(file, 0, 0, DontNeed);
        }
    }

    public void Add(int processId) => Write("cgroup.procs", processId);

    public void Set(long? bytes) => Write(Setting, bytes ?? (1L << 50));

    public void Dispose() => System.IO.Directory.Delete(Directory);

    [LibraryImport("libc", EntryPoint = "posix_fadvise")]
    private static partial int Advise(SafeFileHandle file, long offset, long length, int advice);

    private void Write(string name, long value)
    {
        using var file = new StreamWriter(
            new FileStream(Path.Combine(Directory, name), FileMode.Open, FileAccess.Write)
        );
        file.Write(value);
    }
}
