using F2.Storage.Io;
using F2.Storage.Threading;

namespace F2.Storage.Tests.Parts;

public class BackgroundLaneTests
{
    [Fact]
    public async Task Adopted_work_goes_on_on_the_lane_and_its_caller_does_not()
    {
        using var lane = new BackgroundLane();
        var (first, second) = (NewSignal(), NewSignal());
        var adopted = ThreadAfterAsync(first.Task, lane);
        var plain = ThreadAfterAsync(second.Task, null);
        first.SetResult(true);
        second.SetResult(true);
        Assert.Equal("F2 compaction", await adopted);
        Assert.NotEqual("F2 compaction", await plain);

        static TaskCompletionSource<bool> NewSignal() => new(TaskCreationOptions.RunContinuationsAsynchronously);

        static async Task<string> ThreadAfterAsync(Task<bool> task, BackgroundLane lane)
        {
            lane?.Adopt();
            await BackgroundLane.Rejoin(task).ConfigureAwait(false);
            return Thread.CurrentThread.Name;
        }
    }

    [Fact]
    public async Task A_caller_of_compaction_goes_on_in_the_pool()
    {
        using var directory = new TempDirectory();
        await using var store = await F2Store.OpenAsync(new F2StoreOptions { DataDirectory = directory.Path });
        await Task.Run(async () =>
        {
            for (var round = 0; round < 3; round++)
            {
                await store.PutAsync("key", $"{round}");
                await store.CompactAsync();
                Assert.True(Thread.CurrentThread.IsThreadPoolThread);
                Assert.Null(BackgroundLane.OfCurrentWork);
            }
        });
    }

    [Fact]
    public async Task A_stalled_writer_does_not_wait_for_the_steps_after_the_one_that_makes_room()
    {
        var disk = new SimulatedDisk();
        await using (var filled = await disk.OpenAsync(Tiny.Manual))
        {
            for (var lap = 0; lap < 3; lap++)
            {
                await Task.WhenAll(
                    Enumerable.Range(0, 50).Select(key => filled.PutAsync($"{key}", new string('v', 1000)))
                );
                await filled.CompactHotLogAsync();
            }

            await Task.WhenAll(
                Enumerable.Range(50, 50).Select(key => filled.PutAsync($"{key}", new string('v', 1000)))
            );
        }

        // The hot log starts overfull, and cold-cold compaction is due after its round. No checkpoint comes between
        // them.
        var (hotRound, coldRound) = (new Gate(), new Gate());
        disk.AfterRead = io =>
            io.Is(IoKind.Read, FileFamily.Hot) ? hotRound.PassAsync()
            : io.Is(IoKind.Read, FileFamily.Cold) ? coldRound.PassAsync()
            : Task.CompletedTask;
        await using var store = await disk.OpenAsync(Tiny.Sizing with { SlackBytes = 8 << 10 });
        await hotRound.Reached;
        var write = store.PutAsync("key", "value");
        await Gate.UntilAsync(() => store.GetStatistics().WriteStalls > 0);
        hotRound.Open();
        await coldRound.Reached;
        await write.WaitAsync(Gate.Patience / 2);
        Assert.Equal(0, store.GetStatistics().ColdColdCompactions);
        coldRound.Open();
    }
}
