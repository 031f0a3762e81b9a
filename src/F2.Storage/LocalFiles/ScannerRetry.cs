using F2.Storage.Io;
using F2.Storage.Native;

namespace F2.Storage.LocalFiles;

/// <summary>
/// On Windows, a file cannot be renamed, replaced, deleted or written while a virus scanner or an indexer has it open.
/// They soon close it, so this class retries the call for about two seconds, blocking meanwhile.
/// </summary>
internal sealed class ScannerRetry(bool isWindows, Action<TimeSpan> sleep)
{
    private const int MaxRetries = 10;

    private static readonly TimeSpan FirstPause = TimeSpan.FromMilliseconds(2);

    public static ScannerRetry OfThisSystem { get; } = new(OperatingSystem.IsWindows(), Thread.Sleep);

    public void Run(Action call) =>
        Run(() =>
        {
            call();
            return true;
        });

    public T Run<T>(Func<T> call)
    {
        var pause = FirstPause;
        var retries = 0;
        while (true)
        {
            try
            {
                return call();
            }
            catch (Exception exception) when (retries < MaxRetries && MayBeScanner(exception))
            {
                sleep(pause);
                pause *= 2;
                retries++;
            }
        }
    }

    private bool MayBeScanner(Exception exception)
    {
        if (!isWindows)
        {
            return false;
        }

        // Windows reports an attempt to replace an open file as "access denied".
        return FileErrors.IsSharingViolation(exception) || Kernel32.ErrorOf(exception) == Kernel32.AccessDenied;
    }
}
