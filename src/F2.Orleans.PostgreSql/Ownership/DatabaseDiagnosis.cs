using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Sessions;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Says why state is not served. Most outages of this mode end by themselves.</summary>
internal sealed class DatabaseDiagnosis(
    Standing standing,
    SessionKeeper sessions,
    Observer observer,
    Fellows fellows,
    SiloFailures failures,
    Postgres database
) : IDiagnosis
{
    public string? Refusal => standing.Refusal;

    public bool NeedsOperator(int partition) => false;

    public Outage OutageOf(int partition)
    {
        if (DatabaseTrouble() is { } trouble)
        {
            return new Outage(database.Description, trouble);
        }

        return PartitionOutage(partition) ?? BusyOwner(partition);
    }

    public IEnumerable<string> DescribeOutages()
    {
        if (fellows.OnOtherDataset is { } silo)
        {
            yield return DescribeOtherDataset(silo);
        }

        if (DatabaseTrouble() is { } trouble)
        {
            yield return trouble;
            yield break;
        }

        var outages = Enumerable.Range(0, GrainKey.PartitionCount).Select(PartitionOutage).OfType<Outage>();
        foreach (var (outage, partitions) in outages.CountBy(outage => outage))
        {
            yield return $"{partitions} partitions, in {outage.Owner}, are not served. {outage.Advice}";
        }
    }

    public static string DescribeOtherDataset(SiloAddress silo) =>
        $"Silo {silo} of this cluster keeps the same provider's state in another database or schema, so a grain's "
        + "state would depend on where it runs. Give all silos the same connection string and schema.";

    private string? DatabaseTrouble()
    {
        if (sessions.Problem is { } problem)
        {
            return problem;
        }

        if (database.Failure is { } failure)
        {
            return $"{failure.Message} This silo keeps trying, and needs no restart.";
        }

        if (standing.Session is not { Lease.IsHeld: true })
        {
            return $"This silo has not been able to renew its lease in {database.Description}. It keeps trying.";
        }

        return null;
    }

    /// <summary>Returns null for a partition that is served, or only on its way between two silos.</summary>
    private Outage? PartitionOutage(int partition)
    {
        var view = observer.View;
        if (view.Partitions[partition].IsAwaited)
        {
            return new Outage(
                "an embedded store",
                "That store has not uploaded its state yet. Start a silo in the PostgreSQL mode on its directory."
            );
        }

        var own = standing.Session;
        var owner = view.OwnerOf(partition);
        if (own is { IsAdmitted: false } && view.Sessions.Values.FirstOrDefault(row => row.IsAdmitted) is { } stranger)
        {
            return new Outage(
                (owner ?? stranger).ToString(),
                "This silo is not in touch with any that uses the dataset. If those have crashed, it takes over once "
                    + "their leases end. If they are another Orleans cluster, it waits until that cluster has stopped: "
                    + "stop it, or give this one another ServiceId or schema."
            );
        }

        if (owner is null || owner.Id == own?.Id || fellows.Answering(owner.Id) is not null)
        {
            return null;
        }

        var failure = failures.All.FirstOrDefault(failed => failed.Silo.ToParsableString() == owner.Silo);
        var cause = failure?.ToString() ?? "That silo does not answer.";
        return new Outage(
            owner.ToString(),
            $"{cause} Its partitions are taken over {owner.Lease.TotalSeconds:0.#} s after it last reached PostgreSQL, "
                + "or once Orleans declares it dead."
        );
    }

    private Outage BusyOwner(int partition)
    {
        if (observer.View.OwnerOf(partition) is not { } owner)
        {
            return new Outage(database.Description, "No silo has claimed it yet. See the silos' health checks.");
        }

        return new Outage(
            owner.ToString(),
            "PostgreSQL may be too slow for the writes, or out of that silo's reach. See its health check and log."
        );
    }
}
