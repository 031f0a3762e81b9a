namespace F2.TestServers;

/// <summary>The faults that no request has matched yet. Each goes to one request only, and the oldest first.</summary>
internal sealed class Interceptions
{
    private readonly Lock _lock = new();
    private readonly List<Interception> _waiting = [];

    public Interception Add(Fault fault, Func<SqlRequest, bool> which)
    {
        var interception = new Interception(fault, which);
        lock (_lock)
        {
            _waiting.Add(interception);
        }

        return interception;
    }

    public Interception? TakeFor(SqlRequest request, ProxiedConnection connection)
    {
        // A request that only logs in or prepares a statement is never the one that a test means.
        if (request.Sql.Length == 0)
        {
            return null;
        }

        lock (_lock)
        {
            var match = _waiting.Find(interception => interception.TryMatch(request, connection));
            if (match is not null)
            {
                _waiting.Remove(match);
            }

            return match;
        }
    }
}
