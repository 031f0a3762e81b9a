using F2.Storage.LocalFiles;

namespace F2.Storage.Tests.Concurrency;

public class DisposalTests
{
    [Theory]
    [InlineData(F2Durability.Synced, F2IoBackend.Auto)]
    [InlineData(F2Durability.Interval, F2IoBackend.Portable)]
    [InlineData(F2Durability.CheckpointOnly, F2IoBackend.Auto)]
    public async Task Disposal_under_load_ends_every_call_keeps_every_completed_write_and_frees_all_memory(
        F2Durability durability,
        F2IoBackend backend
    )
    {
        const int Writers = 64;
        using var directory = new TempDirectory();
        var completed = new int[Writers];
        for (var run = 0; run < 5; run++)
        {
            var options = new F2StoreOptions { DataDirectory = directory.Path, Durability = durability };
            var store = await F2Store.OpenAsync(new LocalFileSystem(directory.Path, backend), options, Tiny.Sizing);
            for (var writer = 0; writer < Writers; writer++)
            {
                Assert.Equal(
                    completed[writer] == 0 ? null : ValueOf(completed[writer]),
                    await store.GetAsync($"{writer}")
                );
            }

            Task[] callers =
            [
                .. Enumerable
                    .Range(0, Writers)
                    .Select(writer =>
                        UntilDisposedAsync(async () =>
                        {
                            await store.PutAsync($"{writer}", ValueOf(completed[writer] + 1));
                            completed[writer]++;
                        })
                    ),
                .. Enumerable.Range(0, 100).Select(reader => UntilDisposedAsync(() => store.GetAsync($"{reader}"))),
                UntilDisposedAsync(() => store.CompactAsync()),
                UntilDisposedAsync(() => store.CheckpointAsync()),
                UntilDisposedAsync(() => store.ScanAsync().CountAsync().AsTask()),
            ];
            await Gate.UntilAsync(() => store.GetStatistics().AppendedWrites > 30 * run);
            await Task.WhenAll(store.DisposeAsync().AsTask(), store.DisposeAsync().AsTask(), Task.WhenAll(callers))
                .WaitAsync(Gate.Patience);
            Assert.Equal(0, store.GetStatistics().MemoryBytes);
        }

        static string ValueOf(int count) => $"{count}".PadRight(500);

        static Task UntilDisposedAsync(Func<Task> call) =>
            Assert.ThrowsAsync<ObjectDisposedException>(() =>
                Task.Run(async () =>
                {
                    while (true)
                    {
                        await call();
                        await Task.Yield();
                    }
                })
            );
    }
}
