using System.Net;
using System.Text;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Nodes;
using F2.Orleans.PostgreSql.Sessions;
using F2.Orleans.Records;
using F2.Orleans.Transport;
using F2.Storage;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>A state as a read found it. An absent one has no text, and version 0.</summary>
internal sealed record Stored(string Text, long Version)
{
    public static Stored Absent { get; } = new(null, 0);
}

/// <summary>One run of one node of a <see cref="NodeCluster"/>. After its crash, nothing new leaves it.</summary>
internal sealed class TestNode(NodeCluster cluster, string directory, int number) : ITransport
{
    private volatile bool _isAlive = true;
    private volatile bool _isDeclaredDead;

    public PostgreSqlNode Node { get; set; }

    public string Directory => directory;

    public RecordingLogger Log { get; } = new();

    public bool IsAlive => _isAlive;

    public Session Session => Node.Sessions.Current;

    public SiloAddress Self { get; } = SiloAddress.New(IPAddress.Loopback, number, number);

    /// <summary>Whether its membership is out of date, so that it does not learn who is declared dead.</summary>
    public bool MissesDeaths { get; set; }

    public IReadOnlyCollection<SiloAddress> Others =>
        [.. cluster.Nodes.Where(node => node != this && !IsDead(node.Self)).Select(node => node.Self)];

    public static byte[] KeyOf(string grain) => GrainKey.Encode(GrainId.Create("test", grain), "state");

    public bool Serves(string grain) => Node.Ownership.ServedEpoch(GrainKey.PartitionOf(KeyOf(grain))) is not null;

    /// <summary>The names of grains whose partitions this node serves now.</summary>
    public IEnumerable<string> OwnGrains() => Enumerable.Range(0, 100_000).Select(i => $"grain {i}").Where(Serves);

    public async Task<Stored> ReadAsync(string grain)
    {
        var found = await Node.Parts.Router.ReadAsync(KeyOf(grain), CancellationToken.None);
        if (!found.Version.Exists)
        {
            return Stored.Absent;
        }

        return new Stored(Encoding.UTF8.GetString(StoredValue.Parse(found.Value).Payload.Span), found.VersionNumber);
    }

    /// <summary>The expected version is 0 for an absent state, or null if any will do.</summary>
    public Task<F2WriteResult> WriteAsync(string grain, string text, long? expected = null)
    {
        var value = StoredValue.Of(ValueKind.Serialized, Encoding.UTF8.GetBytes(text));
        return ChangeAsync(new Operation(OperationKind.Write, KeyOf(grain), value, expected));
    }

    public Task<F2WriteResult> ClearAsync(string grain, long? expected = null) =>
        ChangeAsync(new Operation(OperationKind.Clear, KeyOf(grain), Expected: expected));

    /// <summary>Stops as a silo does that is told to.</summary>
    public async Task StopAsync()
    {
        Node.BeginStopping();
        await Node.LingerAsync(CancellationToken.None);
        await Node.CloseAsync();
        _isAlive = false;
        DeclareDead();
    }

    /// <summary>Membership still lists it, until <see cref="DeclareDead"/>.</summary>
    public async Task CrashAsync()
    {
        _isAlive = false;
        await Node.CloseAsync();

        // A process that is killed leaves no note of a clean stop.
        if (System.IO.Directory.Exists(directory))
        {
            File.Delete(Path.Combine(directory, "cache.note"));
        }
    }

    public void DeclareDead() => _isDeclaredDead = true;

    public bool HasJoined(SiloAddress silo) => !IsDead(silo);

    public bool IsDead(SiloAddress silo) => !MissesDeaths && cluster.Find(silo) is { _isDeclaredDead: true };

    public IStoreService To(SiloAddress silo) => new NodeWire(cluster, this, cluster.Find(silo));

    private Task<F2WriteResult> ChangeAsync(Operation change) =>
        Node.Parts.Router.ChangeAsync(change, CancellationToken.None).AsTask();
}
