using F2.Storage.Io;
using F2.Storage.Threading;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// Frees the blocks of deleted files a few at a time. A file system that is mounted with <c>discard</c> holds up every
/// sync while it discards blocks, so freeing a large file at once would stall commits for a long time.
/// </summary>
/// <remarks>
/// A file's name is gone already, and only its handle keeps its blocks. Closing the handle frees them all, and so does
/// the end of the process or a crash. Nothing here can therefore lose or keep data.
/// </remarks>
internal sealed class GradualDeleter : IDisposable
{
    /// <summary>How much is freed at a time. It stalls a sync for about two milliseconds.</summary>
    public const int StepBytes = 2 << 20;

    // Each waiting file takes a descriptor. Steps grow with the queue, so that it seldom fills.
    private const int MaxFiles = 32;
    private const int FilesPerExtraStep = 8;

    // Leaves the disk to commits between two steps.
    private const int PauseMs = 3;

    private readonly DedicatedThreads _thread = new("F2 deleter", maxThreads: 1);
    private readonly Queue<SafeFileHandle> _files = new();

    /// <summary>Whether another file may be added. Only one thread at a time adds files.</summary>
    public bool HasRoom => WaitingFiles < MaxFiles;

    public int WaitingFiles
    {
        get
        {
            lock (_files)
            {
                return _files.Count;
            }
        }
    }

    /// <summary>Takes over the handle of a file whose name has been deleted.</summary>
    public void Add(SafeFileHandle file)
    {
        lock (_files)
        {
            _files.Enqueue(file);
        }

        if (!_thread.TryEnqueue(() => Free(file)))
        {
            FreeAllNow();
        }
    }

    /// <summary>Frees what is left of all files at once. A step that is under way ends first.</summary>
    public void FreeAllNow()
    {
        SafeFileHandle[] files;
        lock (_files)
        {
            files = [.. _files];
            _files.Clear();
        }

        foreach (var file in files)
        {
            file.Dispose();
        }
    }

    public void Dispose()
    {
        _thread.Dispose();
        FreeAllNow();
    }

    private void Free(SafeFileHandle file)
    {
        try
        {
            DiscardInSteps(file);
        }
        catch (Exception exception) when (exception is ObjectDisposedException || FileErrors.IsFileError(exception))
        {
            // Closing the file frees the rest. A disk that fails here also fails the calls that matter, which say so.
        }

        file.Dispose();
        lock (_files)
        {
            if (_files.TryPeek(out var first) && first == file)
            {
                _files.Dequeue();
            }
        }
    }

    private void DiscardInSteps(SafeFileHandle file)
    {
        // The blocks of a file that has another name, such as a hard link in somebody's copy, are not ours to free.
        if (FileStatus.CountNames(file) != 0)
        {
            return;
        }

        var length = RandomAccess.GetLength(file);
        var freedBytes = 0L;
        while (freedBytes < length)
        {
            freedBytes += StepBytes * (1L + (WaitingFiles / FilesPerExtraStep));
            if (!FileBlocks.TryDiscard(file, freedBytes))
            {
                return;
            }

            // The file system discards when it commits. Without this, many steps would pile up in one commit.
            RandomAccess.FlushToDisk(file);
            Thread.Sleep(PauseMs);
        }
    }
}
