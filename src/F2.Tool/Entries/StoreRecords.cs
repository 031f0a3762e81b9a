using System.Buffers;
using F2.Orleans.Partitions;
using F2.Storage;

namespace F2.Tool.Entries;

/// <summary>The records of a store that the tool has opened, for code that otherwise runs in a silo.</summary>
internal sealed class StoreRecords(F2Store store) : ILinkedRecords
{
    public Custody CustodyOf(int partition) => default;

    public async ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken)
    {
        var value = new ArrayBufferWriter<byte>();
        var version = await store.ReadAsync(key, value, cancellationToken);
        return new Outcome(OutcomeKind.Done, version.Value, value.WrittenMemory);
    }

    public ValueTask<F2WriteResult> ChangeInCustodyAsync(in Operation change, Custody custody) => MakeAsync(change);

    private async ValueTask<F2WriteResult> MakeAsync(Operation change)
    {
        var made = await store.Host.MakeAsync(LocalPartitions.ChangeOf(change), CancellationToken.None);
        return await store.Host.WhenCommitted(made);
    }
}
