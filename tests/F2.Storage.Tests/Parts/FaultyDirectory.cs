using System.Collections.Concurrent;
using F2.Storage.LocalFiles;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Tests.Parts;

/// <summary>A real directory, reached by path as on Windows and macOS, whose calls a test can count and fail.</summary>
internal sealed class FaultyDirectory(string path)
    : DirectoryHandle(Directory.CreateDirectory(path).FullName, isWritable: true)
{
    private readonly ConcurrentDictionary<SafeFileHandle, string> _handles = new();
    private int _peakOpenFiles;

    public static IOException IoError => new("Input/output error", 5);

    public static IOException NoDescriptor => new("Too many open files", 24);

    /// <summary>Is given the kind of each call, and the name of its file.</summary>
    public Action<string, string>? Before { get; set; }

    public Action? AfterRename { get; set; }

    public int OpenFiles => _handles.Keys.Count(handle => !handle.IsClosed);

    public int PeakOpenFiles => _peakOpenFiles;

    public static void ThrowIf(bool condition, Exception exception)
    {
        if (condition)
        {
            throw exception;
        }
    }

    public LocalFileSystem Mount(
        int descriptors = DescriptorCache.DefaultLimit,
        F2IoBackend backend = F2IoBackend.Auto,
        ScannerRetry? retry = null
    )
    {
        var settings = new FileSystemSettings
        {
            Descriptors = descriptors,
            OpenDirectory = _ => this,
            Retry = retry ?? ScannerRetry.OfThisSystem,
        };
        return new LocalFileSystem(Path, backend, settings: settings);
    }

    public override FileStatus? StatusOf(string name)
    {
        Before?.Invoke("status", name);
        return base.StatusOf(name);
    }

    public override SafeFileHandle OpenFile(string name, bool create)
    {
        Before?.Invoke("open", name);
        var handle = base.OpenFile(name, create);
        lock (_handles)
        {
            foreach (var closed in _handles.Keys.Where(known => known.IsClosed))
            {
                _handles.TryRemove(closed, out _);
            }

            _handles[handle] = name;
            _peakOpenFiles = Math.Max(_peakOpenFiles, _handles.Count);
        }

        return handle;
    }

    public override void Delete(string name)
    {
        Before?.Invoke("delete", name);
        base.Delete(name);
    }

    public override void Rename(string from, string to)
    {
        Before?.Invoke("rename", to);
        base.Rename(from, to);
        AfterRename?.Invoke();
    }

    public override void SyncFile(SafeFileHandle file)
    {
        Before?.Invoke("sync", _handles[file]);
        base.SyncFile(file);
    }
}
