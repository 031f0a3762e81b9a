using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Inspection;

/// <summary>Makes both indexes again from the logs, in place of a damaged snapshot: the last record of a chain is its head, and the last chunk of a slot is its own.</summary>
internal static class IndexRebuild
{
    /// <summary>Returns what may be wrong with the result, or null.</summary>
    public static async Task<string?> RunAsync(TierSet tiers, Manifest manifest)
    {
        var directory = tiers.Cold.Index.Directory;
        var entriesBySlot = new int[directory.Count];
        var isWhole =
            await ScanAsync(tiers, tiers.Hot.Log, TakeHead).ConfigureAwait(false)
            & await ScanAsync(tiers, tiers.Cold.Index.Log, TakeChunk).ConfigureAwait(false);

        // A chunk that loses its last entry is not written again, so its last copy would bring that entry back.
        var excess = entriesBySlot.Sum(entries => (long)entries) - manifest.Tiers.ColdKeys;
        return !isWhole
                ? "The indexes were rebuilt from logs that are damaged too. Keys that cannot be told may have older values, or none."
            : excess != 0
                ? $"The indexes were rebuilt from the logs, and {Math.Abs(excess)} deleted keys that cannot be told may have come back."
            : null;

        void TakeHead(long address, Record record)
        {
            using var guard = tiers.Epochs.Enter();
            var hash = tiers.Hasher.Of(record.Key);
            tiers.Hot.Index.TryReplace(hash, tiers.Hot.Index.Find(hash), IndexEntry.Hot(address));
        }

        void TakeChunk(long address, Record record)
        {
            var extent = Extent.Of(address, record.Size);
            for (var entries = record.Value; entries.Length >= ColdEntry.Bytes; entries = entries[ColdEntry.Bytes..])
            {
                var slot = directory.SlotOf(ColdEntry.Read(entries).Hash);
                entriesBySlot[slot] = directory[slot] == extent ? entriesBySlot[slot] + 1 : 1;
                directory[slot] = extent;
            }
        }
    }

    private static async Task<bool> ScanAsync(TierSet tiers, HybridLog log, Action<long, Record> visit)
    {
        var scanner = new LogScanner(log.File, new LogRange(log.Begin, log.Flushed), tiers.Sizing.IoBufferBytes);
        await using var disposal = scanner.ConfigureAwait(false);
        var isWhole = true;
        while (await scanner.MoveNextAsync().ConfigureAwait(false))
        {
            isWhole &= scanner.Damage is null;
            scanner.Records.ForEach(found => visit(found.Address, found.Record));
        }

        return isWhole;
    }
}
