using System.Collections.Concurrent;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Database;

/// <summary>
/// One provider's way to its database. It remembers what is failing, for errors and the health check.
/// </summary>
/// <param name="connector">Makes connections.</param>
/// <param name="timeout">How long a small statement may take.</param>
/// <param name="provider">The provider's name.</param>
/// <param name="logger">Is told of failures.</param>
internal sealed class Postgres(IConnector connector, TimeSpan timeout, string provider, ILogger logger)
{
    // Work that is not tried again for this many timeouts no longer counts as failing.
    private const int TimeoutsUntilForgotten = 4;

    private static readonly TimeSpan LogInterval = TimeSpan.FromMinutes(1);

    private readonly ConcurrentDictionary<string, (DatabaseException Error, long At)> _failing = new();
    private readonly ConcurrentDictionary<string, long> _loggedAt = new();

    public string Description => connector.Description;

    public TimeSpan Timeout => timeout;

    /// <summary>The latest failure of any work that has not succeeded since, or null.</summary>
    public DatabaseException? Failure
    {
        get
        {
            var oldest = SiloClock.After(-TimeoutsUntilForgotten * timeout, SiloClock.Now);
            var recent = _failing.Values.Where(failure => failure.At >= oldest);
            return recent.OrderBy(failure => failure.At).Select(failure => failure.Error).LastOrDefault();
        }
    }

    /// <inheritdoc cref="IConnector.SearchTime"/>
    public TimeSpan SearchTime => connector.SearchTime;

    public IConnection CreateConnection() => connector.CreateConnection();

    /// <inheritdoc cref="IConnector.ClearPool"/>
    public void ClearPool() => connector.ClearPool();

    public void NoteSuccess(string work)
    {
        if (_failing.ContainsKey(work))
        {
            _failing.TryRemove(work, out _);
        }
    }

    /// <summary>Logs the failure too, unless one of the same work was logged a moment ago.</summary>
    public void NoteFailure(DatabaseException failure)
    {
        var now = SiloClock.Now;
        _failing[failure.Work] = (failure, now);
        var isRepeat = _loggedAt.TryGetValue(failure.Work, out var at) && now < SiloClock.After(LogInterval, at);
        if (!isRepeat)
        {
            _loggedAt[failure.Work] = now;
            logger.StatementFailed(provider, failure.Work, Description, failure.InnerException!);
        }
    }

    public void NoteBrokenLocks(long count) => logger.BrokeLocks(provider, Description, count);
}
