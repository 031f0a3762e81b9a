using F2.Orleans.Ownership;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// The sessions among which this silo thinks that the partitions should be shared. Silos may disagree on that without
/// harm: the one with the highest rank of all for a partition still claims it, and never releases it.
/// </summary>
internal sealed class Candidates(List<SessionRow> sessions)
{
    /// <param name="view">Gives each session's store.</param>
    /// <param name="fellows">Those that answer and take partitions count.</param>
    /// <param name="own">This silo's session, if it counts.</param>
    public static Candidates Of(ClusterView view, Fellows fellows, Guid? own)
    {
        return new Candidates([.. view.Sessions.Values.Where(Counts)]);

        bool Counts(SessionRow session)
        {
            if (session.IsFenced || session.IsDismissed)
            {
                return false;
            }

            return session.Id == own || fellows.Answering(session.Id) is { Greeting.TakesPartitions: true };
        }
    }

    /// <summary>The session where a partition belongs. Copies of one directory have the same rank.</summary>
    public SessionRow? HomeOf(int partition) =>
        sessions.MaxBy(session => (Homes.RankOf(session.Store, partition), session.Id));
}
