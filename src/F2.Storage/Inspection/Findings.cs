using F2.Storage.Compression;
using F2.Storage.Log;

namespace F2.Storage.Inspection;

/// <summary>Damage that would keep a store from opening.</summary>
/// <param name="Message">What and where the damage is.</param>
/// <param name="Consequence">
/// How the records that are read may be wrong, where no key can be named. Null if the damage was fully repaired.
/// </param>
internal sealed record OpeningProblem(string Message, string? Consequence);

/// <summary>A stretch of a log that fails its checksums. It may run on into the next files.</summary>
internal sealed record DamagedPlace(string File, long Offset, long Bytes);

/// <summary>A key whose newest record cannot be read, or cannot be told from older ones.</summary>
/// <param name="Key">The key.</param>
/// <param name="LastIntact">
/// Where the key's last readable record is, if that record has a value. A later write or delete may be what is lost.
/// </param>
internal sealed record LostKey(byte[] Key, (HybridLog Log, long Address)? LastIntact)
{
    public bool HasOlderValue => LastIntact is not null;

    public async Task<byte[]> ReadOlderValueAsync()
    {
        var (log, address) = LastIntact!.Value;
        using var record = await log.ReadAsync(address, RecordCopy.Whole).ConfigureAwait(false);
        return PlainValues.TryCopy(record!.Record) ?? throw log.File.Damage(address);
    }
}
