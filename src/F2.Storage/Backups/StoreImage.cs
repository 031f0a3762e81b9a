using F2.Storage.Durability;
using F2.Storage.Io;

namespace F2.Storage.Backups;

/// <summary>
/// A store as it was at one moment: a checkpoint, and the journal up to an address. The files must keep those bytes
/// for as long as the image is in use.
/// </summary>
internal sealed record StoreImage(Disk Disk, Manifest Manifest, long JournalEnd)
{
    /// <summary>Called once the journal has been copied, so that the store may reuse its files.</summary>
    public Action? ReleaseJournal { get; init; }
}
