using Microsoft.Extensions.Logging;

namespace F2.Storage.Logging;

/// <summary>
/// Keeps the exceptions of the application's logger out of the store. A logger tends to fail just when the store has
/// trouble to report, such as a full disk or no free file descriptor, and its exception would cut short the handling
/// of that trouble. The message is dropped. Callers and the health check still get the cause of a failure.
/// </summary>
internal sealed class GuardedLogger(ILogger inner) : ILogger
{
    /// <summary>The store opens no scopes.</summary>
    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public bool IsEnabled(LogLevel logLevel)
    {
        try
        {
            return inner.IsEnabled(logLevel);
        }
        catch (Exception)
        {
            return false;
        }
    }

    public void Log<TState>(
        LogLevel logLevel,
        EventId eventId,
        TState state,
        Exception? exception,
        Func<TState, Exception?, string> formatter
    )
    {
        try
        {
            inner.Log(logLevel, eventId, state, exception, formatter);
        }
        catch (Exception)
        {
            // There is nowhere else to report it.
        }
    }
}
