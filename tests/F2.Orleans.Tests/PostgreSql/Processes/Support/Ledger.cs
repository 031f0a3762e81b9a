using F2.FailoverProcess;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>
/// What the silos have said of one counter. It must all fit one history, in which each count is one write with an ETag
/// of its own, and no read goes back behind what was acknowledged or read before it began.
/// </summary>
internal sealed class Ledger
{
    private readonly Lock _lock = new();
    private readonly Dictionary<long, CounterVersion> _byCount = [];
    private readonly Dictionary<string, CounterVersion> _byETag = [];
    private readonly List<string> _violations = [];
    private CounterVersion _newest = new(Count: 0, Guid.Empty, ETag: null);
    private bool _isBeingRestored;

    public CounterVersion Newest => Volatile.Read(ref _newest);

    public string[] Violations
    {
        get
        {
            lock (_lock)
            {
                return [.. _violations];
            }
        }
    }

    /// <param name="before">What was <see cref="Newest"/> before the request was sent.</param>
    /// <param name="reply">The silo's reply.</param>
    /// <param name="call">Names the call in a violation.</param>
    public void Record(CounterVersion before, Reply reply, string call)
    {
        lock (_lock)
        {
            if (reply.Read?.Count < before.Count && !_isBeingRestored)
            {
                _violations.Add($"{call}: a stale read or a lost write. It read {reply.Read} after {before}.");
            }

            Note(reply.Read, call);
            Note(reply.Written, call);
        }
    }

    /// <summary>A restore takes writes back, so only ETags are checked until <see cref="EndRestore"/>.</summary>
    public void BeginRestore()
    {
        lock (_lock)
        {
            _isBeingRestored = true;
        }
    }

    /// <summary>Forgets the counts after one that the dump must have, but not their ETags.</summary>
    public void EndRestore(CounterVersion beforeDump)
    {
        lock (_lock)
        {
            _isBeingRestored = false;
            _newest = beforeDump;
            _byCount.Clear();
            _byCount[beforeDump.Count] = beforeDump;
        }
    }

    private void Note(CounterVersion? version, string call)
    {
        if (version is null or { Count: 0 })
        {
            return;
        }

        if (!_byETag.TryAdd(version.ETag!, version) && _byETag[version.ETag!] != version)
        {
            _violations.Add($"{call}: an ETag was used twice, for {_byETag[version.ETag!]} and {version}.");
        }

        if (_isBeingRestored)
        {
            return;
        }

        if (!_byCount.TryAdd(version.Count, version) && _byCount[version.Count] != version)
        {
            _violations.Add($"{call}: a write was lost. {version} has replaced {_byCount[version.Count]}.");
        }

        if (version.Count > _newest.Count)
        {
            _newest = version;
        }
    }
}
