using F2.Storage.Durability;
using F2.Storage.Log;

namespace F2.Storage.Operations;

/// <summary>What it takes to move keys from one store to another with their versions.</summary>
internal static class Migration
{
    /// <summary>Identifies the store's directory, and any copy of it.</summary>
    public static Guid IdOf(F2Store store) => store.Engine.StoreId;

    /// <summary>No version so far is higher, and it rises from run to run.</summary>
    public static long LastVersionOf(F2Store store) => store.Engine.Versions.Last;

    /// <summary>The name of the file that says that the store came from a backup or a salvage, until its owner removes that.</summary>
    public static Task<string?> FindRestoredMarkAsync(F2Store store, params string[] laterNames) =>
        store.Engine.Disk.RunAsync(() => store.Engine.Disk.List().FirstOrDefault(name => name == NewDirectory.RestoredMark || laterNames.Contains(name)));

    /// <summary>Durably removes that file.</summary>
    public static Task RemoveRestoredMarkAsync(F2Store store, string name) => store.Engine.Disk.RunAsync(() =>
    {
        store.Engine.Disk.Delete(name);
        store.Engine.Disk.SyncDirectory();
    });

    /// <summary>Makes every completed write durable, in any mode.</summary>
    public static Task MakeDurableAsync(F2Store store) => store.Engine.Journal is { } journal ? journal.FlushAsync().AsTask() : store.CheckpointAsync();

    /// <summary>Makes all later versions higher than those of another store, so that none repeats for a key that comes from there.</summary>
    public static async Task RaiseVersionsAsync(F2Store store, long lastVersion)
    {
        while (!store.Engine.Versions.TryRaiseTo(lastVersion))
        {
            await store.CheckpointAsync().ConfigureAwait(false);
        }
    }

    /// <summary>
    /// Stores a record under the version that it has elsewhere, or deletes the key for <see cref="F2Version.None"/>.
    /// It does not wait for a sync, so nobody may read the key before <see cref="MakeDurableAsync"/>.
    /// </summary>
    public static async ValueTask ImportAsync(F2Store store, ReadOnlyMemory<byte> key, ReadOnlyMemory<byte> value, F2Version version)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(version.Value, LastVersionOf(store), nameof(version));
        var request = new WriteRequest(version.Exists ? RecordKind.Value : RecordKind.Tombstone, key, value, Expected: null, version.Value);
        await store.Engine.Writer.WriteAsync(request, default).ConfigureAwait(false);
    }
}
