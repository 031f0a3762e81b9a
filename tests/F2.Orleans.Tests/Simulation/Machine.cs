using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.Simulation;

/// <summary>One store over all of its runs: its disk, its last backup, and the silo that runs on it.</summary>
internal sealed class Machine(string name)
{
    public SimulatedDisk Disk { get; set; } = new();

    public SimulatedDisk? Backup { get; set; }

    /// <summary>Its current run, or its last.</summary>
    public SimulatedNode Silo { get; set; }

    public bool IsUp => Silo.IsAlive;

    public override string ToString() => name;
}
