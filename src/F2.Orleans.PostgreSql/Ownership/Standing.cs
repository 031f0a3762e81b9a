using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Sessions;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Where this silo is in its life. It only ever moves on: started, leaving, closed.</summary>
internal sealed class Standing(SessionKeeper sessions, News news)
{
    private volatile bool _isStarted;
    private volatile bool _isLeaving;
    private volatile bool _isClosed;
    private volatile string? _refusal;

    public bool IsServing => _isStarted && !_isClosed && _refusal is null;

    public bool IsLeaving => _isLeaving;

    public bool IsClosed => _isClosed;

    /// <summary>See <see cref="Orleans.Ownership.IDiagnosis.Refusal"/>.</summary>
    public string? Refusal => _refusal;

    /// <summary>The session, unless it is over.</summary>
    public Session? Session => sessions.Current is { Fate.IsOver: false } session ? session : null;

    public bool TakesPartitions =>
        !_isLeaving && sessions.MayClaim && Session is { IsAdmitted: true, Lease.IsHeld: true };

    public void Start() => _isStarted = true;

    /// <summary>From now on it releases all partitions, and claims none.</summary>
    /// <param name="refusal">Why it also takes no more calls, or null if it does.</param>
    public void Leave(string? refusal)
    {
        _refusal ??= refusal;
        _isLeaving = true;
        news.Announce();
    }

    public void Close()
    {
        _isClosed = true;
        Leave(refusal: null);
    }
}
