using System.Buffers;
using F2.Storage.Io;

namespace F2.Storage.Tests.Parts;

public class JournalTests
{
    [Fact]
    public async Task A_lone_write_is_synced_at_once_and_those_that_come_meanwhile_share_one_sync()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual);
        var sync = HoldNextCommit(disk, store);
        var first = store.PutAsync("first", "1");
        await sync.Reached;
        var others = Enumerable.Range(0, 30).Select(i => store.PutAsync($"{i}", "2")).ToList();
        Assert.DoesNotContain([first, .. others], write => write.IsCompleted);

        sync.Open();
        await Task.WhenAll([first, .. others]);
        Assert.Equal(2, store.GetStatistics().JournalCommits);
    }

    [Fact]
    public async Task Nobody_sees_a_value_an_absence_or_a_conflict_that_a_crash_could_take_back()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("untouched", "old");
        var version = await store.PutAsync("deleted", "old");
        var sync = HoldNextCommit(disk, store);
        var write = store.PutAsync("written", "new");
        await sync.Reached;
        var delete = store.DeleteAsync("deleted".Utf8()).AsTask();

        var (value, absence) = (store.GetAsync("written"), store.GetAsync("deleted"));
        var conflict = store.TryUpsertAsync("deleted".Utf8(), default, version).AsTask();
        var noOp = store.TryDeleteAsync("deleted".Utf8(), F2Version.None).AsTask();
        var scan = store.ScanAsync().CountAsync().AsTask();
        Assert.Equal("old", await store.GetAsync("untouched"));
        Assert.DoesNotContain(new Task[] { write, delete, value, absence, conflict, noOp, scan }, call =>
            call.IsCompleted
        );

        sync.Open();
        Assert.Equal(
            ("new", null, false, true, 2),
            (await value, await absence, (await conflict).Succeeded, (await noOp).Succeeded, await scan)
        );
    }

    [Fact]
    public async Task On_an_interval_a_write_completes_first_and_is_synced_without_another_call()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual, F2Durability.Interval);
        var sync = HoldNextCommit(disk, store);
        await store.PutAsync("key", "value");
        Assert.Equal("value", await store.GetAsync("key"));
        await sync.Reached;
        sync.Open();

        await Gate.UntilAsync(() => store.GetStatistics().JournalCommits == 1);
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        Assert.Equal("value", await recovered.GetAsync("key"));
    }

    [Fact]
    public async Task Without_a_journal_a_write_survives_from_the_next_checkpoint()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly);
        await store.PutAsync("key", "before");
        await store.CheckpointAsync();
        var lost = await store.PutAsync("key", "after");

        Assert.Empty(FileFamily.Journal.NumbersIn(disk.Names));
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        Assert.Equal("before", await recovered.GetAsync("key"));
        Assert.True((await recovered.PutAsync("key", "again")).Value > lost.Value);
    }

    [Fact]
    public async Task A_failed_sync_fails_every_waiter_and_every_later_write_but_not_reads()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("safe", "value");
        var sync = HoldNextCommit(disk, store);
        disk.Before += io =>
        {
            if (io.Kind == IoKind.Sync)
            {
                throw new IOException("Input/output error", 5);
            }
        };
        var first = store.PutAsync("a", "1");
        await sync.Reached;
        Task[] waiters = [first, store.PutAsync("b", "2"), store.GetAsync("a")];
        sync.Open();

        foreach (var waiter in waiters)
        {
            var failure = await Assert.ThrowsAsync<F2StorageException>(() => waiter);
            Assert.Equal(F2StorageError.StoreFailed, failure.Error);
            Assert.Matches("journal-.*Input/output error", failure.Message);
        }

        disk.Before = null;
        Assert.Equal(
            F2StorageError.StoreFailed,
            (await Assert.ThrowsAsync<F2StorageException>(() => store.PutAsync("c", "3"))).Error
        );
        await Assert.ThrowsAsync<F2StorageException>(() => store.CheckpointAsync());
        await Assert.ThrowsAsync<F2StorageException>(() =>
            store.ReadAsync("b".Utf8(), new ArrayBufferWriter<byte>()).AsTask()
        );
        Assert.Equal("value", await store.GetAsync("safe"));
    }

    [Fact]
    public async Task A_listener_that_throws_does_not_end_the_journal()
    {
        var logger = new RecordingLogger();
        await using var store = await new SimulatedDisk().OpenAsync(logger: logger);
        store.Engine.Journal!.Committed += (_, _) => throw new InvalidOperationException("A faulty exporter.");
        await store.PutAsync("first", "value");
        await store.PutAsync("second", "value");
        Assert.Contains(logger.Problems, problem => problem.Contains("A faulty exporter."));
    }

    [Fact]
    public async Task Checkpoints_bound_the_journal_and_its_files_are_reused()
    {
        var disk = new SimulatedDisk();
        var renames = 0;
        disk.Before = io => Interlocked.Add(ref renames, io.Is(IoKind.Rename, FileFamily.Journal) ? 1 : 0);
        await using var store = await disk.OpenAsync();
        for (var i = 0; i < 1000; i++)
        {
            await store.PutAsync("one key", $"{i}");
            Assert.InRange(store.GetStatistics().JournalBytes, 0, (2 * Tiny.Sizing.JournalLengthBytes) + 4096);
        }

        Assert.InRange(FileFamily.Journal.NumbersIn(disk.Names).Count, 1, 16);
        Assert.True(renames > 50);
    }

    /// <summary>
    /// Holds the sync of the next group that has writes in it, and not that of an empty group or of a new file.
    /// </summary>
    internal static Gate HoldNextCommit(SimulatedDisk disk, F2Store store)
    {
        SpinWait.SpinUntil(() => !store.Engine.Journal!.HasUnclosedGroup, Gate.Patience);
        return Gate.Before(disk, io => io.Kind == IoKind.Sync && Thread.CurrentThread.Name == "F2 journal");
    }
}
