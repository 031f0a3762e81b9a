using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

[Flags]
internal enum Reach
{
    Database = 1,
    Peers = 2,
    Clients = 4,

    /// <summary>As near to a freeze as a node in this process gets: its timers still run.</summary>
    Everything = Database | Peers | Clients,
}

/// <summary>A time in which a node cannot reach something.</summary>
/// <param name="Node">The node, or null for all.</param>
/// <param name="Lost">What it cannot reach.</param>
/// <param name="IsSilent">Whether requests and replies are held until the end. Otherwise they fail at once.</param>
/// <param name="End">Completes when it is over.</param>
internal sealed record Outage(TestNode? Node, Reach Lost, bool IsSilent, Task End)
{
    public bool Cuts(TestNode node, Reach reach) =>
        !End.IsCompleted && Lost.HasFlag(reach) && (Node is null || Node == node);
}
