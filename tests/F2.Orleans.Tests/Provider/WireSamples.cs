using System.Net;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using F2.Storage;

namespace F2.Orleans.Tests.Provider;

/// <summary>
/// The values that release 0.1.0 serialized into <c>Fixtures/wire-0.1.0.txt</c>. Members are named, and differ from
/// their neighbours, so that two which change places show. A member that is added later keeps its default here.
/// </summary>
internal static class WireSamples
{
    private static readonly SiloAddress Silo = SiloAddress.New(IPAddress.Loopback, 11111, 7);

    public static Dictionary<string, Func<IStoreService, Task>> Requests { get; } =
        new()
        {
            ["exchange"] = service => service.Exchange(provider: "p", caller: Status()),
            ["execute"] = service => service.Execute(provider: "p", batch: Batch()),
            ["receive"] = service => service.Receive(provider: "p", step: Step()),
            ["list"] = service =>
                service.List(
                    provider: "p",
                    request: new ListRequest(Id: Id(1), Sequence: 2, Partitions: [3], Type: [4])
                ),
            ["backup"] = service =>
                service.Backup(
                    provider: "p",
                    order: new BackupOrder(Id: Id(1), Directory: "to", Step: BackupStep.Commit)
                ),
        };

    public static Dictionary<string, object> Replies { get; } =
        new()
        {
            ["exchange"] = Status(),
            ["execute"] = new Outcome[]
            {
                new(Kind: OutcomeKind.Conflict, VersionNumber: 5, Value: new byte[] { 6 }),
                new(Kind: OutcomeKind.Failed, Failure: new F2StorageException(F2StorageError.DiskFull, "full")),
            },
            ["receive"] = true,
            ["list"] = new ListPage(
                Partitions: [1],
                States: [new ListedState(Key: new byte[] { 2 }, Version: 3, SizeBytes: 4)],
                IsLast: true,
                Failure: new F2StorageException(F2StorageError.Damaged, "damaged")
            ),
            ["backup"] = new BackupReport(
                Epochs: [1],
                Whole: [2],
                Directory: "in",
                CopiedBytes: 3,
                TotalBytes: 4,
                Failure: new F2UnavailableException("away")
            ),
        };

    private static Guid Id(int number) => new(number, 0, 0, new byte[8]);

    private static NodeStatus Status() =>
        new(
            Silo: Silo,
            StoreId: Id(1),
            Location: "here",
            Phase: Phase.Stopping,
            FirstOpenAttempt: 3,
            Map: Map(),
            Owned: [true, false],
            Transfers: new() { [4] = Id(5) },
            Damage: "torn",
            MovesIn: true
        );

    private static ClusterMap Map() =>
        new(
            DatasetId: Id(6),
            Partitions: [new PartitionEntry(Owner: Id(7), Epoch: 8, Attempt: 9)],
            Stores: new()
            {
                [Id(10)] = new(Location: "a", State: F2StoreState.Lost, Heir: Id(11), IsKnownToAll: true),
                [Id(12)] = new(Location: "b", State: F2StoreState.Draining, HasMovedIn: true),
            }
        );

    private static Batch Batch() =>
        new(
            Caller: Silo,
            Id: 3,
            OldestAwaited: 2,
            Operations: [new(Kind: OperationKind.Write, Key: [4], Value: [5], Expected: 6, Epoch: 7, MayBeRepeat: true)]
        );

    private static HandoffStep Step() =>
        new(
            Source: Status(),
            Attempt: 1,
            Partitions: [2],
            Sequence: 3,
            Records: [new MovedRecord(Key: new byte[] { 4 }, Value: new byte[] { 5 }, Version: 6)],
            LastVersion: 7,
            IsLast: true
        );
}
