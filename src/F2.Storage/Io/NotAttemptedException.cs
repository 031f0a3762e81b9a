namespace F2.Storage.Io;

/// <summary>A file operation that was not begun, because the check before it failed or found a loss.</summary>
internal sealed class NotAttemptedException(string message, Exception? cause = null) : IOException(message, cause);
