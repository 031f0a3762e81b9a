using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;
using F2.Storage;
using Npgsql;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// Ends a session that serves no more: it fences it, folds its remaining groups, and frees its partitions. If any of
/// that fails, anyone can start again.
/// </summary>
internal sealed class Takeover(Postgres database, Dataset dataset)
{
    // The groups are as large as that silo's backlog.
    private static readonly TimeSpan TimeForGroups = TimeSpan.FromMinutes(1);

    /// <param name="session">The session.</param>
    /// <param name="position">Where it was seen to stand still. Null is for this silo's own, once that is over.</param>
    /// <param name="cancellationToken">Ends the work.</param>
    /// <returns>What was done, or null if the session has moved on, or somebody else has ended it.</returns>
    /// <exception cref="DatabaseException">The fence or the reading of the groups failed.</exception>
    public async Task<TakeoverResult?> RunAsync(Guid session, long? position, CancellationToken cancellationToken)
    {
        var lane = new Lane(database);
        await using (lane.ConfigureAwait(false))
        {
            if (
                await lane.RunAsync(Fence(session, position), cancellationToken).ConfigureAwait(false) is not { } fenced
            )
            {
                return null;
            }

            IReadOnlyCollection<Entry> entries = [];
            if (fenced.Since.Count > 0)
            {
                entries = await lane.RunAsync(ReadNewest(session, fenced), cancellationToken).ConfigureAwait(false);
            }

            var step = fenced.LastStep;
            foreach (var rows in RowBatch.Split(dataset.Number, entries))
            {
                step++;
                var fold = Fold(session, step, rows);
                if (!await lane.RunUntilAnsweredAsync(fold, cancellationToken).ConfigureAwait(false))
                {
                    return null;
                }
            }

            var hasEnded = await lane.RunUntilAnsweredAsync(End(session, step), cancellationToken)
                .ConfigureAwait(false);
            return hasEnded ? new TakeoverResult(fenced.Since.Count, entries.Count) : null;
        }
    }

    private static Statement<Fenced?> Fence(Guid session, long? position)
    {
        return Statement.Row("fence a session", Statement.Call("fence", arguments: 2), [session, position], Read);

        static Fenced? Read(NpgsqlDataReader row)
        {
            if (row.IsDBNull(0))
            {
                return null;
            }

            var since = row.GetFieldValue<int[]>(1).Zip(row.GetFieldValue<long[]>(2)).ToDictionary();
            return new Fenced(row.GetInt64(0), since);
        }
    }

    /// <summary>Gives the newest entry of each key of the partitions that the session owns.</summary>
    private static Statement<IReadOnlyCollection<Entry>> ReadNewest(Guid session, Fenced fenced)
    {
        const string Sql = "SELECT position, entries FROM @schema.unfolded_groups($1) ORDER BY position";
        return new("read the groups of a fenced session", Sql, [session], ReadAsync) { ExtraTime = TimeForGroups };

        async Task<IReadOnlyCollection<Entry>> ReadAsync(NpgsqlDataReader groups, CancellationToken cancellationToken)
        {
            var newest = new Dictionary<byte[], Entry>(KeyComparer.Instance);
            while (await groups.ReadAsync(cancellationToken).ConfigureAwait(false))
            {
                var position = groups.GetInt64(0);
                var entries = GroupFormat.Read(groups.GetFieldValue<byte[][]>(1));
                foreach (var entry in entries.Where(entry => fenced.MustFold(entry, position)))
                {
                    newest[entry.Key] = entry;
                }
            }

            return newest.Values;
        }
    }

    private static Statement<bool> Fold(Guid session, long step, RowBatch rows)
    {
        object[] arguments = [session, step, .. rows.Arguments];
        var sql = Statement.Call("fold_for", arguments.Length);
        return Statement.Value<bool>("fold for a fenced session", sql, arguments) with { ExtraTime = rows.ExtraTime };
    }

    private static Statement<bool> End(Guid session, long step)
    {
        var sql = Statement.Call("end_session", arguments: 3);
        return Statement.Value<bool>("end a fenced session", sql, session, step, Generations.Next()) with
        {
            ExtraTime = TimeForGroups,
        };
    }

    /// <param name="LastStep">The number of the last step or fold that the session has had.</param>
    /// <param name="Since">For each partition that it owns, its position when it claimed that.</param>
    private sealed record Fenced(long LastStep, Dictionary<int, long> Since)
    {
        /// <summary>
        /// An entry of a partition that was released since is folded, and its row may be newer by now.
        /// </summary>
        public bool MustFold(Entry entry, long position) =>
            Since.TryGetValue(GrainKey.PartitionOf(entry.Key), out var since) && position > since;
    }
}

internal sealed record TakeoverResult(int Partitions, int Rows);
