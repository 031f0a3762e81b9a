using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Inspection;

/// <summary>
/// Builds both indexes from the logs, in place of a damaged snapshot. The last record of a hot chain in the log is the
/// chain's head, and the last chunk of a directory slot in the log is the slot's current chunk.
/// </summary>
internal sealed class IndexRebuild
{
    private readonly TierSet _tiers;
    private readonly int[] _entriesBySlot;

    private IndexRebuild(TierSet tiers)
    {
        _tiers = tiers;
        _entriesBySlot = new int[tiers.Cold.Index.Directory.Count];
    }

    /// <summary>
    /// Returns a message that says what may be wrong with the rebuilt indexes, or null if nothing is.
    /// </summary>
    public static async Task<string?> RunAsync(TierSet tiers, Manifest manifest)
    {
        var rebuild = new IndexRebuild(tiers);
        var hotLogIsWhole = await rebuild.ScanAsync(tiers.Hot.Log, rebuild.TakeHead).ConfigureAwait(false);
        var chunkLogIsWhole = await rebuild.ScanAsync(tiers.Cold.Index.Log, rebuild.TakeChunk).ConfigureAwait(false);
        if (!hotLogIsWhole || !chunkLogIsWhole)
        {
            return "The indexes were rebuilt from logs that are damaged too. "
                + "Keys that cannot be told may have older values, or none.";
        }

        // A chunk that loses its last entry is not written again, so its last copy brings that entry back.
        var excessKeys = rebuild._entriesBySlot.Sum(entries => (long)entries) - manifest.Tiers.ColdKeys;
        if (excessKeys != 0)
        {
            return $"The indexes were rebuilt from the logs, and {Math.Abs(excessKeys)} deleted keys "
                + "that cannot be told may have come back.";
        }

        return null;
    }

    /// <summary>Visits each intact record of a log, and returns whether the log is free of damage.</summary>
    private async Task<bool> ScanAsync(HybridLog log, Action<long, Record> visit)
    {
        var isWhole = true;
        var range = new LogRange(log.Begin, log.Flushed);
        var steps = LogScanner.ScanAsync(log.File, range, _tiers.Sizing.IoBufferBytes, CancellationToken.None);
        await foreach (var step in steps.ConfigureAwait(false))
        {
            isWhole &= step.Damage is null;
            foreach (var (address, record) in step.Records)
            {
                visit(address, record);
            }
        }

        return isWhole;
    }

    private void TakeHead(long address, Record record)
    {
        using var guard = _tiers.Epochs.Enter();
        var index = _tiers.Hot.Index;
        var hash = _tiers.Hasher.Of(record.Key);
        index.TryReplace(hash, index.Find(hash), IndexEntry.Hot(address));
    }

    private void TakeChunk(long address, Record record)
    {
        var directory = _tiers.Cold.Index.Directory;
        var chunk = Extent.Of(address, record.Size);
        for (var entries = record.Value; entries.Length >= ColdEntry.Bytes; entries = entries[ColdEntry.Bytes..])
        {
            var slot = directory.SlotOf(ColdEntry.Read(entries).Hash);
            if (directory[slot] != chunk)
            {
                // This chunk replaces an older one, whose entries no longer count.
                directory[slot] = chunk;
                _entriesBySlot[slot] = 0;
            }

            _entriesBySlot[slot]++;
        }
    }
}
