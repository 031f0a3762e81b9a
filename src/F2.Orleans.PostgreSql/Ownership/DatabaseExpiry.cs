using F2.Orleans.Expiry;
using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Expiry where PostgreSQL is the record. A sweep reads the rows of this silo's partitions.</summary>
internal sealed class DatabaseExpiry(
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

    /// <summary>The version is the whole schema's, so it stays if other datasets, with silos of their own, share it.</summary>
    public Task ShutOutOlderSilosAsync(CancellationToken cancellationToken)
    {
        const string Sql = """
            UPDATE @schema.schema_version SET oldest_silo = 2
            WHERE oldest_silo < 2 AND (SELECT count(*) FROM @schema.dataset) = 1
            """;
        return rows.RunAsync(Statement.Command("keep earlier releases out", Sql), cancellationToken);
    }

    public IAsyncEnumerable<SweptRecord> ScanAsync(IReadOnlySet<int> partitions, CancellationToken cancellationToken) =>
        rows.ScanAsync(partitions, cancellationToken)
            .Select(row => new SweptRecord(row.Key, row.Version, row.Key.Length + row.PayloadBytes, row.Deadline));

    /// <summary>PostgreSQL's vacuum reuses the space of the rows, and the cache keeps to its cap.</summary>
    public Task FreeDiskAsync(CancellationToken cancellationToken) => Task.CompletedTask;
}
