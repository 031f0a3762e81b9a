using System.Collections.Concurrent;
using System.Net;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Orleans.Routing;
using F2.Orleans.Transport;
using F2.Storage;
using F2.Storage.Tiers;

namespace F2.Orleans.Tests.Clusters;

/// <summary>A call between two nodes. <paramref name="Deliver"/> can be run any number of times, at any time.</summary>
internal sealed record Message(SimulatedNode From, SimulatedNode To, object Content, Func<Task> Deliver);

/// <summary>One run of one node. After its crash, nothing that it does reaches anyone.</summary>
internal sealed class SimulatedNode(SimulatedCluster cluster, SimulatedDisk disk, int generation) : ITransport
{
    private volatile SimulatedDisk? _remains;
    private volatile LocalState? _stateAtCrash;
    private volatile bool _isAlive = true;

    public EmbeddedNode Node { get; set; }

    public SimulatedDisk Disk => disk;

    public SimulatedDisk? Remains => _remains;

    public bool IsAlive => _isAlive;

    /// <summary>
    /// A state that its disk has. Work that is under way at a crash goes on, but never reaches that disk.
    /// </summary>
    public LocalState DurableState => _stateAtCrash ?? Node.Keeper.State;

    /// <summary>Whether membership still lists this silo after its crash, as it does until Orleans notices.</summary>
    public bool IsStillListed { get; set; }

    public bool HasFinishedJoining { get; set; } = true;

    public SiloAddress Self { get; } = SiloAddress.New(IPAddress.Loopback, generation, generation);

    public IReadOnlyCollection<SiloAddress> Others =>
        [.. cluster.Nodes.Where(node => node != this && node.IsListed).Select(node => node.Self)];

    public IAdministration Administrator => Node.Administration;

    private bool IsListed => IsAlive || IsStillListed;

    public void Crash(int seed = 0)
    {
        _isAlive = false;
        _stateAtCrash ??= Node.Keeper.State;
        _remains ??= disk.AfterPowerLoss(new Random(seed));
    }

    public bool HasJoined(SiloAddress silo) => cluster.Nodes.Single(node => node.Self.Equals(silo)).HasFinishedJoining;

    public bool IsDead(SiloAddress silo) => !cluster.Nodes.Single(node => node.Self.Equals(silo)).IsListed;

    public IStoreService To(SiloAddress silo) =>
        new Wire(cluster, this, cluster.Nodes.Single(node => node.Self.Equals(silo)));

    private sealed class Wire(SimulatedCluster cluster, SimulatedNode sender, SimulatedNode target) : IStoreService
    {
        public Task<NodeStatus?> Exchange(string provider, NodeStatus caller) =>
            CallAsync(caller, () => target.Node.Gossip.AnswerAsync(caller));

        public Task<Outcome[]> Execute(string provider, Batch batch) =>
            CallAsync(batch, () => target.Node.Parts.Server.ExecuteAsync(batch));

        public Task<Outcome[]> Collect(string provider, BatchQuery query) =>
            CallAsync(query, () => target.Node.Parts.Server.CollectAsync(query));

        public Task<bool> Upload(string provider, ParcelPiece piece) =>
            CallAsync(piece, () => Task.FromResult(target.Node.Parts.Shelf.Write(piece)));

        public Task<ParcelPiece?> Download(string provider, PieceRequest request) =>
            CallAsync(request, () => Task.FromResult(target.Node.Parts.Shelf.Read(request)));

        public Task<bool> Receive(string provider, HandoffStep step) =>
            CallAsync(step, () => target.Node.Receiver.ReceiveAsync(step));

        public Task<ListPage?> List(string provider, ListRequest request) =>
            CallAsync(request, () => target.Node.Lister.ListAsync(request));

        public Task<BackupReport?> Backup(string provider, BackupOrder order) =>
            CallAsync(order, () => target.Node.Backups.FollowAsync(order));

        public Task<Greeting?> Greet(string provider, Greeting caller) =>
            CallAsync(caller, () => target.Node.GreetAsync(caller));

        private async Task<T> CallAsync<T>(object content, Func<Task<T>> handle)
        {
            await Task.Yield();
            ThrowUnless(sender.IsAlive);
            var reply = new TaskCompletionSource<T>();
            await cluster.Network(new Message(sender, target, content, async () =>
                {
                    ThrowUnless(target.IsAlive);
                    var result = await handle();
                    ThrowUnless(target.IsAlive);
                    reply.TrySetResult(result);
                }));
            ThrowUnless(sender.IsAlive);
            return await reply.Task;
        }

        private static void ThrowUnless(bool isAlive)
        {
            if (!isAlive)
            {
                throw new SiloUnavailableException();
            }
        }
    }
}

/// <summary>
/// Nodes on simulated disks and a simulated network, without Orleans, so that every step of a protocol can be made to
/// fail.
/// </summary>
internal sealed class SimulatedCluster : IAsyncDisposable
{
    private int _generation;

    public ConcurrentQueue<SimulatedNode> Nodes { get; } = new();

    /// <summary>Carries a message. One that throws <see cref="TimeoutException"/> has lost it, or its reply.</summary>
    public Func<Message, Task> Network { get; set; } = message => message.Deliver();

    public F2Durability Durability { get; init; }

    public Sizing Sizing { get; init; } = Tiny.Sizing;

    public RecordingLogger Log { get; } = new();

    /// <summary>For the nodes that start from now on.</summary>
    public TimeSpan OwnerWaitTimeout { get; set; } = Gate.Patience;

    public long HandoffBytesPerSecond { get; init; } = long.MaxValue;

    /// <summary>Changes the settings of each node that starts.</summary>
    public Func<NodeSettings, NodeSettings> Adjust { get; init; } = settings => settings;

    public List<SimulatedNode> Serving => [.. Nodes.Where(node => node.IsAlive && node.Node.Self.IsServing)];

    public async Task<SimulatedNode> StartAsync(
        SimulatedDisk? disk = null,
        int initialSiloCount = 2,
        Action<SimulatedNode>? beforeJoining = null
    )
    {
        var node = new SimulatedNode(this, disk ??= new SimulatedDisk(), Interlocked.Increment(ref _generation));
        var settings = new NodeSettings(
            "test",
            $"disk {node.Self.Generation}",
            initialSiloCount,
            OwnerWaitTimeout,
            HandoffBytesPerSecond
        )
        {
            Heartbeat = TimeSpan.FromMilliseconds(100),
            StepBytes = 2000,
        };
        node.Node = new EmbeddedNode(await disk.OpenAsync(Sizing, Durability), node, Adjust(settings), Log);
        await node.Node.LoadAsync();
        beforeJoining?.Invoke(node);
        Nodes.Enqueue(node);
        await node.Node.StartAsync();
        return node;
    }

    /// <summary>Whether every partition is at home, and every other copy of it has been dropped.</summary>
    public bool IsAtRest(int stores) =>
        Serving is var nodes
        && nodes.Count == stores
        && nodes.TrueForAll(node =>
            node.Node.Keeper.State is { Map: { } map } state
            && nodes.TrueForAll(other =>
                map.Stores.ContainsKey(other.Node.Self.Id) && map.SaysTheSameAs(other.Node.Keeper.State.Map)
            )
            && state
                .Holdings.Index()
                .All(holding =>
                    holding.Item.Kind
                    == (map.HomeOf(holding.Index) == node.Node.Self.Id ? HoldingKind.Owned : HoldingKind.Nothing)
                )
        );

    public async Task AssertEachStoreHoldsOnlyItsOwnAsync()
    {
        foreach (var node in Serving.Select(node => node.Node))
        {
            await foreach (
                var partition in node
                    .Store.ScanAsync()
                    .Select(record => GrainKey.PartitionOf(record.Key.Span))
                    .Where(partition => partition != ushort.MaxValue)
            )
            {
                Assert.Equal(HoldingKind.Owned, node.Keeper.State.Holdings[partition].Kind);
            }
        }
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var node in Nodes)
        {
            node.Crash();
            await node.Node.DisposeAsync();
            await node.Node.Store.DisposeAsync().AsTask().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}
