using F2.Storage.Native;

namespace F2.Storage.Io;

/// <summary>
/// Classifies failures of file operations by their HResult, which is an errno or an error of Windows.
/// </summary>
internal static class FileErrors
{
    public static bool IsFileError(Exception exception) => exception is IOException or UnauthorizedAccessException;

    public static bool IsDiskFull(Exception exception)
    {
        if (!OperatingSystem.IsWindows())
        {
            return exception.HResult == Libc.NoSpace || exception.HResult == Libc.QuotaExceeded;
        }

        var error = exception.HResult & Kernel32.ErrorMask;
        return error is Kernel32.HandleDiskFull or Kernel32.DiskFull or Kernel32.DiskQuotaExceeded;
    }

    public static bool IsOutOfDescriptors(Exception exception) =>
        exception.HResult is Libc.TooManyOpenFiles or Libc.TooManyOpenFilesInSystem
        || Kernel32.ErrorOf(exception) == Kernel32.TooManyOpenFiles;

    public static bool IsAccessDenied(Exception exception) =>
        exception.HResult is Libc.NotPermitted or Libc.AccessDenied or Libc.ReadOnlyFileSystem
        || Kernel32.ErrorOf(exception) == Kernel32.AccessDenied;

    /// <summary>Whether Windows says that another handle to the file does not share it.</summary>
    public static bool IsSharingViolation(Exception exception) =>
        Kernel32.ErrorOf(exception) is Kernel32.SharingViolation or Kernel32.LockViolation or Kernel32.UserMappedFile;

    /// <summary>Whether a call was turned down before it began, so that nothing has changed.</summary>
    public static bool IsRefusal(Exception exception) =>
        exception is NotAttemptedException
        || IsOutOfDescriptors(exception)
        || IsAccessDenied(exception)
        || IsSharingViolation(exception)
        || IsDiskFull(exception);

    /// <summary>What the user should do about an error. A lack of descriptors has advice of its own.</summary>
    public static string AdviceFor(Exception cause, string usualAdvice) =>
        IsOutOfDescriptors(cause) ? "Raise this process's limit on open files" : usualAdvice;

    /// <summary>The error for a directory that cannot be opened.</summary>
    /// <param name="directory">The directory's path.</param>
    /// <param name="participle">What the directory cannot be, such as "read" or "written".</param>
    /// <param name="cure">What the user should usually do.</param>
    /// <param name="cause">What the file system threw.</param>
    public static F2StorageException CannotUse(string directory, string participle, string cure, Exception cause)
    {
        var error = IsDiskFull(cause) ? F2StorageError.DiskFull : F2StorageError.IoFailure;
        var advice = AdviceFor(cause, cure);
        var message = $"The directory '{directory}' cannot be {participle}: {cause.Message.TrimEnd('.')}. {advice}.";
        return new F2StorageException(error, message, cause);
    }
}
