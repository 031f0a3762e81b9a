using F2.Storage.Io;
using F2.Storage.Native;

namespace F2.Storage.LocalFiles;

/// <summary>
/// On Windows, a file cannot be renamed, replaced, deleted or written while a virus scanner or an indexer has it open.
/// They soon let go, so the call is made again, for about two seconds. It blocks.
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
        for (var retries = 0; ; retries++)
        {
            try
            {
                return call();
            }
            catch (Exception exception) when (retries < MaxRetries && MayBeScanner(exception))
            {
                sleep(pause);
                pause *= 2;
            }
        }
    }

    // Replacing an open file is reported as a lack of access.
    private bool MayBeScanner(Exception exception) =>
        isWindows && (FileErrors.IsSharingViolation(exception) || Kernel32.ErrorOf(exception) == Kernel32.AccessDenied);
}
