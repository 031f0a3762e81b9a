using F2.Storage.Io;
using F2.Storage.LocalFiles;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Monitoring;

/// <summary>
/// Fails a store whose directory or files are deleted or replaced. Writes and syncs to such files go on succeeding,
/// though no restart would find them. It checks on a thread of its own, so commits pay nothing.
/// </summary>
internal sealed partial class DirectoryWatch
{
    // One check takes milliseconds, and covers 256 GiB of logs. A larger store is checked in batches.
    private const int FilesPerCheck = 4096;

    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    private readonly LocalFileSystem _files;
    private readonly Disk _disk;
    private readonly ILogger _logger;
    private readonly object _gate = new();
    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Queue<string[]> _batches = [];
    private bool _isStopping;
    private bool _lastCheckFailed;

    public DirectoryWatch(LocalFileSystem files, Disk disk, ILogger logger)
    {
        _files = files;
        _disk = disk;
        _logger = logger;
        new Thread(Work) { IsBackground = true, Name = "F2 watch" }.UnsafeStart();
    }

    /// <summary>Checks once more, so that a loss in the last second is reported too.</summary>
    public Task StopAsync()
    {
        lock (_gate)
        {
            _isStopping = true;
            Monitor.Pulse(_gate);
        }

        return _ended.Task;
    }

    [LoggerMessage(20, LogLevel.Critical, "The store in '{Directory}' takes no more writes. {Loss}")]
    private static partial void LogLoss(ILogger logger, string directory, string loss);

    [LoggerMessage(21, LogLevel.Warning, "The files of the store in '{Directory}' could not be checked. It goes on.")]
    private static partial void LogFailedLook(ILogger logger, string directory, Exception exception);

    private void Work()
    {
        var isLast = false;
        while (!isLast)
        {
            isLast = WaitForNextCheck();
            if (FindLoss() is { } loss)
            {
                var message = $"{loss} The last writes may be lost. Put it back, or restore a backup.";
                _disk.Fail(new IOException(message));
                LogLoss(_logger, _files.DirectoryPath, message);
                break;
            }
        }

        _ended.SetResult();
    }

    /// <summary>Returns whether the check is the last.</summary>
    private bool WaitForNextCheck()
    {
        lock (_gate)
        {
            if (!_isStopping)
            {
                Monitor.Wait(_gate, Interval);
            }

            return _isStopping;
        }
    }

    private string? FindLoss()
    {
        try
        {
            if (_batches.Count == 0)
            {
                _batches = new Queue<string[]>(_files.NeededNames().Chunk(FilesPerCheck));
            }

            var names = _batches.Count > 0 ? _batches.Dequeue() : [];
            var loss = _files.FindLoss(names);
            _lastCheckFailed = false;
            return loss;
        }
        catch (Exception exception)
        {
            // Only a definite answer fails the store, and an exception on this thread would end the process.
            if (!_lastCheckFailed)
            {
                LogFailedLook(_logger, _files.DirectoryPath, exception);
            }

            _lastCheckFailed = true;
            return null;
        }
    }
}
