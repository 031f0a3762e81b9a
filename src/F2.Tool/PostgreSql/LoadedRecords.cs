using F2.Orleans.Partitions;
using F2.Storage;

namespace F2.Tool.PostgreSql;

/// <summary>Records that have been read into memory. Any other key is absent.</summary>
internal sealed class LoadedRecords : IRecordReader
{
    private readonly Dictionary<byte[], Outcome> _records = new(KeyComparer.Instance);

    public void Add(byte[] key, byte[] value, long version) =>
        _records[key] = new Outcome(OutcomeKind.Done, version, value);

    public ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken) =>
        new(_records.GetValueOrDefault(key, new Outcome(OutcomeKind.Done)));

    public Custody CustodyOf(int partition) => default;
}
