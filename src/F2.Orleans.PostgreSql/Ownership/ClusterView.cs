using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;
using Npgsql;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>A row of the table <c>session</c> that has not ended.</summary>
internal sealed record SessionRow(Guid Id, string Silo, Guid Store, string Location, TimeSpan Lease)
{
    public required long Position { get; init; }

    public required bool IsAdmitted { get; init; }

    public required bool IsDismissed { get; init; }

    public required bool IsFenced { get; init; }

    public override string ToString() => $"silo {Silo} ({Location})";
}

/// <summary>A row of the table <c>partition</c>.</summary>
internal readonly record struct PartitionRow(Guid? Owner, long Generation, bool IsAwaited);

/// <summary>
/// What the database said of a dataset a moment ago. It is only a hint: whatever a silo does because of it, the
/// database checks again.
/// </summary>
/// <param name="Sessions">By their ids.</param>
/// <param name="Partitions">By their numbers.</param>
/// <param name="MayHaveMarks">Whether a silo has ever used <see cref="F2GrainStorageOptions.MoveInFrom"/>.</param>
/// <param name="MovesIn">Whether one does, or did so lately that it may only be restarting.</param>
internal sealed record ClusterView(
    IReadOnlyDictionary<Guid, SessionRow> Sessions,
    PartitionRow[] Partitions,
    bool MayHaveMarks,
    bool MovesIn
)
{
    private const string Work = "read who owns the partitions";

    /// <summary>
    /// Before the first look: nobody is known to own anything, and the cautious answers about moving in.
    /// </summary>
    public static ClusterView Unknown { get; } =
        new(new Dictionary<Guid, SessionRow>(), new PartitionRow[GrainKey.PartitionCount], true, true);

    /// <summary>Returns null if the database does not have the dataset.</summary>
    public static async Task<ClusterView?> ReadAsync(Lane lane, Dataset dataset, CancellationToken cancellationToken)
    {
        // The sessions come second, so that they include the owner of each partition unless it has ended.
        var views = await lane.RunAsync(ReadPartitions(dataset), cancellationToken).ConfigureAwait(false);
        if (views is not [{ Partitions.Length: GrainKey.PartitionCount } view])
        {
            return null;
        }

        var sessions = await lane.RunAsync(ReadSessions(dataset), cancellationToken).ConfigureAwait(false);
        return view with { Sessions = sessions.ToDictionary(session => session.Id) };
    }

    public SessionRow? OwnerOf(int partition) =>
        Partitions[partition].Owner is { } owner ? Sessions.GetValueOrDefault(owner) : null;

    /// <summary>Ignores the positions, which change all the time.</summary>
    public bool SaysTheSameAs(ClusterView other)
    {
        return Partitions.AsSpan().SequenceEqual(other.Partitions)
            && Sessions.Count == other.Sessions.Count
            && Sessions.Values.All(IsTheSameThere);

        bool IsTheSameThere(SessionRow session) =>
            other.Sessions.TryGetValue(session.Id, out var there)
            && there with { Position = session.Position } == session;
    }

    private static Statement<List<ClusterView>> ReadPartitions(Dataset dataset)
    {
        const string Sql = """
            SELECT array_agg(p.owner ORDER BY p.number), array_agg(p.generation ORDER BY p.number),
                array_agg(p.awaited ORDER BY p.number), d.may_have_marks,
                EXISTS (
                    SELECT FROM @schema.session
                    WHERE dataset = d.number AND moves_in AND coalesce(ended_at, now()) > now() - interval '1 day'
                )
            FROM @schema.dataset d JOIN @schema.partition p ON p.dataset = d.number
            WHERE d.number = $1 AND d.id = $2
            GROUP BY d.number, d.may_have_marks
            """;
        return Statement.Rows(Work, Sql, [dataset.Number, dataset.Id], ReadView) with { IsUrgent = true };
    }

    private static Statement<List<SessionRow>> ReadSessions(Dataset dataset)
    {
        const string Sql = """
            SELECT id, silo, store, location, lease_ms, position, admitted, dismissed, fenced
            FROM @schema.session WHERE dataset = $1 AND ended_at IS NULL
            """;
        return Statement.Rows(Work, Sql, [dataset.Number], ReadSession) with { IsUrgent = true };
    }

    private static ClusterView ReadView(NpgsqlDataReader row)
    {
        var owners = row.GetFieldValue<Guid?[]>(0);
        var generations = row.GetFieldValue<long[]>(1);
        var awaited = row.GetFieldValue<bool[]>(2);
        var partitions = owners.Select(
            (owner, number) => new PartitionRow(owner, generations[number], awaited[number])
        );
        return Unknown with
        {
            Partitions = [.. partitions],
            MayHaveMarks = row.GetBoolean(3),
            MovesIn = row.GetBoolean(4),
        };
    }

    private static SessionRow ReadSession(NpgsqlDataReader row)
    {
        var lease = TimeSpan.FromMilliseconds(row.GetInt32(4));
        return new SessionRow(row.GetGuid(0), row.GetString(1), row.GetGuid(2), row.GetString(3), lease)
        {
            Position = row.GetInt64(5),
            IsAdmitted = row.GetBoolean(6),
            IsDismissed = row.GetBoolean(7),
            IsFenced = row.GetBoolean(8),
        };
    }
}
