using F2.Storage;
using F2.Storage.Backups;
using F2.Storage.Index;
using F2.Storage.LocalFiles;

namespace F2.Tool.Verbs;

/// <summary>Opens a store that exists, whoever owns it, in order to change it.</summary>
internal static class WritableStore
{
    /// <summary>The changes are durable once this has completed.</summary>
    public static async Task UseAsync(string directory, Func<F2Store, Task> use)
    {
        var options = new F2StoreOptions
        {
            DataDirectory = directory,
            Durability = F2Durability.CheckpointOnly,

            // Some seccomp filters kill a process that asks for io_uring, and the tool has no option to forbid it.
            IoBackend = F2IoBackend.Portable,
        };
        using (var closed = await ClosedStore.OpenAsync(new ReadOnlyFileSystem(directory)))
        {
            // A smaller budget would shrink the cold index of a large store.
            options.MemoryBudgetBytes = Math.Max(
                options.MemoryBudgetBytes,
                8 * ChunkDirectory.BytesFor(closed.Manifest.Tiers.ColdDepth)
            );
        }

        await using var store = await F2Store.OpenAsync(options);
        await use(store);
    }
}
