namespace F2.Storage.Io;

/// <summary>
/// A file operation was not begun. Either someone else has deleted or replaced the store's directory or files, or the
/// check for that failed.
/// </summary>
internal sealed class NotAttemptedException(string message, Exception? cause = null) : IOException(message, cause);
