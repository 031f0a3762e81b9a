using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.ReadWrite;
using F2.Storage.Tiers;

namespace F2.Storage.Startup;

/// <summary>
/// The steps that fill new tiers from a store's files, in the order in which they run. Recovery and the read-only
/// store both load with these. They differ only in what they do about damage and about a lack of room.
/// </summary>
internal sealed class TierLoader(TierSet tiers, Manifest manifest, VersionClock versions)
{
    private readonly RecordWriter _writer = new(tiers, versions, journal: null, new Counters());

    /// <summary>How many entries of the journal have been applied.</summary>
    public long ReplayedWrites { get; private set; }

    /// <summary>Opens the log files that the checkpoint names.</summary>
    public Task OpenLogsAsync(Disk disk) =>
        disk.RunAsync(() => tiers.ForEachLogOnDisk(log => log.File.Segments.Open(log.Begin, log.Tail)));

    /// <summary>
    /// Loads both indexes from the checkpoint's snapshot. A store that was never written to has none.
    /// </summary>
    public async Task LoadIndexesAsync(Disk disk)
    {
        if (manifest.Snapshot != 0)
        {
            await IndexSnapshot.LoadAsync(disk, tiers, manifest).ConfigureAwait(false);
        }
    }

    /// <summary>Opens the journal that follows the checkpoint.</summary>
    public JournalReader OpenJournal(Disk disk) => new(disk, manifest, tiers.Sizing.IoBufferBytes, tiers.Logger);

    /// <summary>Applies one entry of the journal. Returns false if the hot log has no room for it now.</summary>
    /// <remarks>
    /// Replay needs no version check. A key's entries are in version order, and every write that the checkpoint
    /// caught after the journal's begin is in the journal too, so the last entry wins.
    /// </remarks>
    public bool TryApply(in RecordContent entry)
    {
        var hash = tiers.Hasher.Of(entry.Key);
        if (!_writer.TryWrite(entry, hash, expected: null, seen: null).IsFinal)
        {
            return false;
        }

        ReplayedWrites++;
        return true;
    }
}
