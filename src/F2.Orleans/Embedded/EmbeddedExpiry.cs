using F2.Orleans.Embedded.Membership;
using F2.Orleans.Expiry;
using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded;

/// <summary>Expiry in a store that is the record of its partitions.</summary>
internal sealed class EmbeddedExpiry(F2Store store, OwnStore self, PeerTable peers, DeadlineTally deadlines)
    : IExpiryHost
{
    public DeadlineTally Deadlines => deadlines;

    public bool SeesOlderSilo => peers.All.Any(peer => peer.Protocol < SiloInfo.ProtocolWithExpiry);

    public bool SeesAllSilos => self.Map is { } map && map.Members().All(member => peers.SiloOf(member) is not null);

    /// <summary>An earlier release refuses each store that this one has opened, because of its format version.</summary>
    public Task ShutOutOlderSilosAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public IAsyncEnumerable<SweptRecord> ScanAsync(IReadOnlySet<int> partitions, CancellationToken cancellationToken) =>
        store
            .ScanAsync(cancellationToken)
            .Where(record => partitions.Contains(GrainKey.PartitionOf(record.Key.Span)))
            .Select(Describe);

    public Task FreeDiskAsync(CancellationToken cancellationToken) => store.CompactAsync(cancellationToken);

    private static SweptRecord Describe(F2Record record) =>
        new(
            record.Key,
            record.Version.Value,
            record.Key.Length + record.Value.Length,
            StoredValue.DeadlineOf(record.Value.Span)
        );
}
