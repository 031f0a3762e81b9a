using F2.Orleans.Expiry;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Expiry where PostgreSQL is the record. A sweep reads the rows of this silo's partitions.</summary>
internal sealed class DatabaseExpiry(
    IOwnership ownership,
    Standing standing,
    Observer observer,
    Fellows fellows,
    RowReader rows,
    DeadlineTally deadlines
) : IExpiryHost
{
    public DeadlineTally Deadlines => deadlines;

    public bool SeesOlderSilo => fellows.All.Any(fellow => fellow.Info.Protocol < SiloInfo.ProtocolWithExpiry);

    public bool SeesAllSilos
    {
        get
        {
            var view = observer.View;
            if (standing.Session is not { } own || !view.Sessions.ContainsKey(own.Id))
            {
                return false;
            }

            var known = fellows.Sessions.Append(own.Id);
            return !view.Sessions.Keys.Except(known).Any();
        }
    }

    public IAsyncEnumerable<SweptRecord> ScanAsync(CancellationToken cancellationToken)
    {
        var served = Enumerable
            .Range(0, GrainKey.PartitionCount)
            .Where(partition => ownership.ServedEpoch(partition) is not null);
        return rows.ScanAsync(served, cancellationToken)
            .Select(row => new SweptRecord(row.Key, row.Version, row.Key.Length + row.PayloadBytes, row.Deadline));
    }

    /// <summary>PostgreSQL's vacuum reuses the space of the rows, and the cache keeps to its cap.</summary>
    public Task FreeDiskAsync(CancellationToken cancellationToken) => Task.CompletedTask;
}
