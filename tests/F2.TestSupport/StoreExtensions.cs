using System.Buffers;
using System.Text;
using F2.Storage;
using F2.Storage.Log;

namespace F2.TestSupport;

/// <summary>Short ways for tests to use a store, and to put its records where they want them.</summary>
internal static class StoreExtensions
{
    public static byte[] Utf8(this string text) => Encoding.UTF8.GetBytes(text);

    public static Task<F2Version> PutAsync(this F2Store store, string key, string value) =>
        store.UpsertAsync(key.Utf8(), value.Utf8()).AsTask();

    public static async Task<string?> GetAsync(this F2Store store, string key) =>
        (await store.GetAsync(key.Utf8())).Value is { } value ? Encoding.UTF8.GetString(value) : null;

    public static async Task<(byte[]? Value, F2Version Version)> GetAsync(this F2Store store, byte[] key)
    {
        var value = new ArrayBufferWriter<byte>();
        var version = await store.ReadAsync(key, value);
        return (version.Exists ? value.WrittenSpan.ToArray() : null, version);
    }

    /// <summary>Writes other keys until all earlier records have left the hot log's memory.</summary>
    public static async Task PushToDiskAsync(this F2Store store)
    {
        var log = store.Engine.Tiers.Hot.Log;
        for (var tail = log.Tail; log.Head < tail; )
        {
            await store.UpsertAsync($"filler-{log.Tail}".Utf8(), new byte[900]);
        }
    }

    /// <summary>Reads other keys until all that is in the read cache has left it.</summary>
    public static async Task EmptyReadCacheAsync(this F2Store store, Func<int, string> keyOnDisk)
    {
        var cache = store.Engine.Tiers.Hot.CacheLog;
        var tail = cache.Tail;
        for (var i = 0; cache.Head < tail; i++)
        {
            await store.GetAsync(keyOnDisk(i));
            await cache.WaitForRoomAsync();
        }
    }

    /// <summary>Waits until no compaction or checkpoint is due or running.</summary>
    public static async Task SettleAsync(this F2Store store)
    {
        do
        {
            await WaitForEndOfRunAsync(store.Engine);
        } while (store.Engine.Maintenance.IsDue);

        await WaitForEndOfRunAsync(store.Engine);
    }

    /// <summary>Moves the whole hot log to the cold log, without the other steps of a full compaction.</summary>
    public static Task CompactHotLogAsync(this F2Store store) =>
        CompactAsync(store.Engine.Tiers.Hot.Log, store.Engine.Maintenance.HotCold.RunRoundAsync);

    public static Task CompactColdLogAsync(this F2Store store) =>
        CompactAsync(store.Engine.Tiers.Cold.Log, store.Engine.Maintenance.ColdCold.RunRoundAsync);

    public static Task CompactChunkLogAsync(this F2Store store) =>
        CompactAsync(store.Engine.Tiers.Cold.Index.Log, store.Engine.Maintenance.ChunkLog.RunRoundAsync);

    private static async Task CompactAsync(HybridLog log, Func<long, long, CancellationToken, Task> round)
    {
        for (var end = await log.SealAsync(); log.Begin < end; )
        {
            await round(end, end, default);
        }
    }

    /// <summary>Waits for a run of all steps that are due to end, and fails if the run does.</summary>
    private static async Task WaitForEndOfRunAsync(Engine engine)
    {
        // Each wait ends with a step or with the run. If no step has ended meanwhile, it was the run.
        Task stepEnd;
        do
        {
            stepEnd = engine.Steps.NextStepEnd;
            await engine.Maintenance.WaitForStepAsync(default);
        } while (stepEnd != engine.Steps.NextStepEnd);
    }
}
