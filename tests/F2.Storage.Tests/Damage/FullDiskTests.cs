using F2.Storage.Hosting;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Tests.Damage;

/// <summary>On a full disk the store opens, reads, takes deletes, and frees the space itself.</summary>
public class FullDiskTests
{
    private const int CapacityBytes = 4 << 20;

    // Files are large against a block, as real ones are, so that the padding of checkpoints counts for little.
    private static readonly Sizing Reserving = Tiny.Sizing with
    {
        KeepsReserve = true,
        SegmentBytes = 256 << 10,
        JournalSegmentBytes = 64 << 10,
        HotLog = new LogSize(8 << 10, 64 << 10, 0.75),
        ColdLog = new LogSize(8 << 10, 32 << 10, 0),
        HotLogLengthBytes = 512 << 10,
        JournalLengthBytes = 256 << 10,
        SlackBytes = 128 << 10,
    };

    // As under a large budget, nothing would be compacted before the disk is full.
    private static readonly Sizing Lazy = Reserving with
    {
        HotLogLengthBytes = 1 << 30,
        JournalLengthBytes = 1 << 30,
        SlackBytes = 1 << 30,
    };

    public enum Restart
    {
        None,
        CleanStop,
        Kill,
        PowerLoss,
    }

    [Theory]
    [InlineData(F2Durability.Synced, Restart.None, true, true, false)]
    [InlineData(F2Durability.Synced, Restart.None, false, false, false)]
    [InlineData(F2Durability.Synced, Restart.Kill, true, false, true)]
    [InlineData(F2Durability.Synced, Restart.PowerLoss, false, true, true)]
    [InlineData(F2Durability.Synced, Restart.CleanStop, true, true, false)]
    [InlineData(F2Durability.Interval, Restart.None, true, true, true)]
    [InlineData(F2Durability.Interval, Restart.CleanStop, false, false, true)]
    [InlineData(F2Durability.CheckpointOnly, Restart.None, true, false, false)]
    [InlineData(F2Durability.CheckpointOnly, Restart.CleanStop, false, true, true)]
    public async Task A_store_that_filled_its_disk_takes_deletes_and_then_writes_again(
        F2Durability durability,
        Restart restart,
        bool isCopyOnWrite,
        bool hasSpaceCalls,
        bool isLazy
    )
    {
        var sizing = isLazy ? Lazy : Reserving;
        var disk = Configure(new SimulatedDisk { CapacityBytes = CapacityBytes });
        var store = await disk.OpenAsync(sizing, durability);
        var keys = await FillAsync(store);
        Assert.InRange(keys * 1000, CapacityBytes / 2, CapacityBytes);

        if (restart != Restart.None)
        {
            var crashed = restart == Restart.Kill ? disk.AfterKill() : disk.AfterPowerLoss(new Random(keys));
            await store.DisposeAsync();
            disk = Configure(restart == Restart.CleanStop ? disk : crashed);
            disk.CapacityBytes = disk.UsedBytes;
            store = await disk.OpenAsync(sizing, durability);
        }

        await using (store)
        {
            await AssertHoldsAsync(store, keys, _ => true);
            for (var key = 0; key < keys; key++)
            {
                await (IsKept(key) ? default : store.DeleteAsync($"{key}".Utf8()));
            }

            await store.SettleAsync();
            for (var key = 0; key < keys / 3; key++)
            {
                await Gate.UntilAsync(() => TryPutAsync(store, keys + key));
            }

            await AssertHoldsAsync(store, keys + (keys / 3), key => key >= keys || IsKept(key));
        }

        await using var reopened = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertHoldsAsync(reopened, keys + (keys / 3), key => key >= keys || IsKept(key));

        static bool IsKept(int key) => key % 4 == 0;

        SimulatedDisk Configure(SimulatedDisk disk)
        {
            disk.IsCopyOnWrite = isCopyOnWrite;
            disk.HasSpaceCalls = hasSpaceCalls;
            return disk;
        }
    }

    [Fact]
    public async Task A_commit_that_finds_no_room_for_its_overwrite_is_made_from_the_reserve()
    {
        var disk = new SimulatedDisk { IsCopyOnWrite = true };
        await using var store = await disk.OpenAsync(Lazy);
        disk.CapacityBytes = disk.UsedBytes;
        var keys = await FillAsync(store);
        Assert.True(keys > 0);
        await AssertHoldsAsync(store, keys + 1, key => key < keys);
        var record = new Change("record".Utf8(), "value".Utf8(), Expected: null) { MayUseReserve = true };
        await store.Host.WhenCommitted(await store.Host.MakeAsync(record, default));
        await store.Host.ImportAsync("record".Utf8(), default, F2Version.None);

        disk.CapacityBytes = long.MaxValue;
        await store.PutAsync($"{keys}", ValueOf(keys));
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertHoldsAsync(recovered, keys + 1, _ => true);
    }

    [Theory]
    [InlineData(F2StorageError.DiskFull)]
    [InlineData(F2StorageError.IoFailure)]
    public async Task A_commit_that_cannot_be_written_is_in_doubt_and_later_writes_are_refused_until_it_is_made(
        F2StorageError trouble
    )
    {
        var disk = new SimulatedDisk { IsCopyOnWrite = true };
        await using var store = await disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("safe", "value");
        await Gate.UntilAsync(() => !store.Engine.Journal!.HasUnclosedGroup);
        disk.CapacityBytes = trouble == F2StorageError.DiskFull ? 0 : long.MaxValue;
        disk.Before = io => FailIf(trouble == F2StorageError.IoFailure && io.Is(IoKind.Write, FileFamily.Journal));

        var doubt = await Assert.ThrowsAsync<F2StorageException>(() => store.PutAsync("doubtful", "value"));
        Assert.Equal(F2StorageError.StoreFailed, doubt.Error);
        Assert.Contains("may or may not", doubt.Message);
        Assert.Equal(trouble, await ErrorOfAsync(() => store.PutAsync("refused", "value")));
        Assert.Equal(trouble, await ErrorOfAsync(() => store.DeleteAsync("safe".Utf8()).AsTask()));
        Assert.Equal(trouble, await ErrorOfAsync(() => store.CheckpointAsync()));
        Assert.Equal(trouble, (await store.Engine.Space.CheckAsync())?.Error);
        await Assert.ThrowsAsync<F2StorageException>(() => store.GetAsync("doubtful"));
        Assert.Equal("value", await store.GetAsync("safe"));

        disk.CapacityBytes = long.MaxValue;
        disk.Before = null;
        await store.PutAsync("later", "value");
        Assert.Null(await store.Engine.Space.CheckAsync());
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        foreach (var key in new[] { "safe", "doubtful", "refused", "later" })
        {
            Assert.Equal(key == "refused" ? null : "value", await recovered.GetAsync(key));
        }
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task On_an_interval_a_completed_write_is_kept_until_there_is_room_or_closing_reports_it(bool roomComes)
    {
        var disk = new SimulatedDisk { IsCopyOnWrite = true };
        var store = await disk.OpenAsync(Tiny.Manual, F2Durability.Interval);
        disk.CapacityBytes = 0;
        await store.PutAsync("key", "value");
        await Assert.ThrowsAsync<F2StorageException>(() => store.Host.MakeDurableAsync());
        if (!roomComes)
        {
            Assert.Equal(F2StorageError.DiskFull, await ErrorOfAsync(() => store.DisposeAsync().AsTask()));
            return;
        }

        disk.CapacityBytes = long.MaxValue;
        await Gate.UntilAsync(() => store.GetStatistics().JournalCommits == 1);
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        Assert.Equal("value", await recovered.GetAsync("key"));
        await store.DisposeAsync();
    }

    [Theory]
    [InlineData(F2Durability.Synced, true)]
    [InlineData(F2Durability.Synced, false)]
    [InlineData(F2Durability.CheckpointOnly, true)]
    public async Task A_store_without_a_reserve_opens_and_reads_with_no_room_at_all_and_writes_once_there_is(
        F2Durability durability,
        bool hasCrashed
    )
    {
        const int Keys = 400;
        var disk = new SimulatedDisk();
        await using (var earlier = await disk.OpenAsync(Tiny.Manual))
        {
            await Task.WhenAll(Enumerable.Range(0, Keys).Select(key => earlier.PutAsync($"{key}", ValueOf(key))));
            disk = hasCrashed ? disk.AfterKill() : disk;
        }

        disk.IsCopyOnWrite = true;
        disk.CapacityBytes = 0;
        await (await disk.OpenAsync(Reserving, durability)).DisposeAsync();
        await using var store = await disk.OpenAsync(Reserving, durability);
        await AssertHoldsAsync(store, Keys, _ => true);
        Assert.False(await TryPutAsync(store, Keys));
        Assert.Equal(F2StorageError.DiskFull, await ErrorOfAsync(() => store.DeleteAsync("0".Utf8()).AsTask()));

        disk.CapacityBytes = long.MaxValue;
        await store.PutAsync($"{Keys}", ValueOf(Keys));
        await (durability == F2Durability.Synced ? Task.CompletedTask : store.CheckpointAsync());
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertHoldsAsync(recovered, Keys + 1, _ => true);
    }

    [Fact]
    public async Task With_room_for_a_checkpoint_but_not_a_journal_file_the_old_journal_makes_the_room()
    {
        const int Keys = 3;
        var disk = new SimulatedDisk();
        await using var crashing = await disk.OpenAsync(Tiny.Manual);
        for (var i = 0; i < 100; i++)
        {
            await crashing.PutAsync($"{i % Keys}", ValueOf(i % Keys));
        }

        await Gate.UntilAsync(() => !crashing.Engine.Journal!.HasUnclosedGroup);
        var crashed = disk.AfterKill();
        var lastFile = crashing.Engine.Journal!.DurableEnd / Tiny.Sizing.JournalSegmentBytes;
        foreach (var number in FileFamily.Journal.NumbersIn(crashed.Names).Where(number => number > lastFile))
        {
            crashed.Replace(FileFamily.Journal.NameOf(number), null);
        }

        crashed.CapacityBytes = crashed.UsedBytes + (20 << 10);
        await using var store = await crashed.OpenAsync(Lazy);
        await Gate.UntilAsync(() => TryPutAsync(store, Keys));
        await AssertHoldsAsync(store, Keys + 1, _ => true);
    }

    [Fact]
    public async Task A_value_that_does_not_fit_does_not_keep_out_those_that_do()
    {
        var disk = new SimulatedDisk { CapacityBytes = CapacityBytes };
        await using var store = await disk.OpenAsync(Reserving);
        var tooLarge = new byte[CapacityBytes / 2];
        var error = await ErrorOfAsync(() => store.UpsertAsync("large".Utf8(), tooLarge).AsTask());
        Assert.Equal(F2StorageError.DiskFull, error);
        Assert.InRange(await FillAsync(store) * 1000, CapacityBytes / 2, CapacityBytes);
    }

    [Fact]
    public async Task A_reader_of_a_record_whose_blocks_are_discarded_meanwhile_finds_it_in_its_new_place()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Lazy with { SegmentBytes = 1 << 20 });
        await store.PutAsync("key", "value");
        await store.PushToDiskAsync();
        var (log, address) = (store.Engine.Tiers.Hot.Log, store.Engine.Tiers.Hot.Log.Begin);

        disk.CapacityBytes = disk.UsedBytes;
        await FillAsync(store);
        await store.SettleAsync();
        Assert.DoesNotContain(disk.Contents(FileFamily.Hot.NameOf(1)).Take(4096), value => value != 0);

        // This is where a reader is that checked the log's begin before the compaction.
        Assert.Null(await log.File.ReadAsync(address, 4096, log.Flushed, int.MaxValue));
        Assert.Equal("value", await store.GetAsync("key"));
    }

    [Fact]
    public async Task The_reserve_of_a_small_store_is_small_and_does_not_grow_from_run_to_run()
    {
        var disk = new SimulatedDisk();
        for (var run = 0; run < 3; run++)
        {
            await using (var store = await disk.OpenAsync(Sizing.For(1L << 30)))
            {
                await store.PutAsync("key", "value");
            }

            Assert.InRange(disk.UsedBytes, 12 << 20, 17 << 20);
        }
    }

    [Fact]
    public async Task Writers_do_not_wait_for_the_end_of_a_pass_over_the_cold_log_once_there_is_room()
    {
        const int Keys = 300;
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual with { HotLogLengthBytes = 32 << 10 });
        for (var i = 0; i < 2 * Keys; i++)
        {
            await store.PutAsync($"{i % Keys}", ValueOf(i % Keys));
        }

        await store.SettleAsync();
        await store.CompactHotLogAsync();
        var coldLog = store.Engine.Tiers.Cold.Log;
        var endOfPass = coldLog.Tail;
        var coldRound = Gate.OnRead(disk, io => io.Is(IoKind.Read, FileFamily.Cold));
        await FillDiskBrieflyAsync(disk, store);
        await coldRound.Reached;

        var keys = Keys;
        while (store.Engine.Maintenance.Admits())
        {
            await store.PutAsync($"{keys}", ValueOf(keys));
            keys++;
        }

        var hotRound = Gate.OnRead(disk, io => io.Is(IoKind.Read, FileFamily.Hot));
        coldRound.Open();
        await hotRound.Reached;
        var reachedByPass = coldLog.Begin;
        hotRound.Open();

        Assert.True(reachedByPass < endOfPass);
        await store.PutAsync($"{keys}", ValueOf(keys));
        await store.SettleAsync();
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertHoldsAsync(recovered, keys + 1, _ => true);
    }

    [Fact]
    public async Task A_value_that_waits_for_room_does_not_keep_out_those_that_fit()
    {
        var disk = new SimulatedDisk { CapacityBytes = CapacityBytes };
        await using var store = await disk.OpenAsync(Reserving);
        await store.PutAsync("0", ValueOf(0));
        var reclaim = Gate.OnRead(disk, io => io.Is(IoKind.Read, FileFamily.Hot));
        var large = store.UpsertAsync("large".Utf8(), new byte[CapacityBytes / 2]).AsTask();
        await reclaim.Reached;

        var isWritten = await TryPutAsync(store, 1);
        reclaim.Open();

        Assert.True(isWritten);
        Assert.Equal(F2StorageError.DiskFull, await ErrorOfAsync(() => large));
    }

    [Fact]
    public async Task A_logger_that_throws_does_not_turn_a_full_disk_into_a_failed_store()
    {
        var disk = new SimulatedDisk();
        var logger = new BreakableLogger();
        await using var store = await disk.OpenAsync(Lazy, logger: logger);
        logger.IsBroken = true;

        // The store tries a refused write once more before it reports a full disk and draws on the reserve.
        var refusals = 0;
        disk.Before = io =>
        {
            var isCommit = io.Kind == IoKind.Write && Thread.CurrentThread.Name == "F2 journal";
            RefuseIf(isCommit && ++refusals <= 2);
        };
        await store.PutAsync("0", ValueOf(0));
        await store.PutAsync("1", ValueOf(1));

        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertHoldsAsync(recovered, 2, _ => true);
    }

    [Fact]
    public async Task No_room_to_free_a_part_of_a_file_does_not_keep_whole_files_from_being_deleted()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("0", ValueOf(0));
        await FillDiskBrieflyAsync(disk, store);
        await store.SettleAsync();

        var refusals = 0;
        disk.Before = io => RefuseIf(io.Is(IoKind.Discard, FileFamily.Hot) && Interlocked.Increment(ref refusals) > 0);
        await store.PutAsync("1", ValueOf(1));
        await store.CompactAsync();
        await store.SettleAsync();

        Assert.NotEqual(0, refusals);
        Assert.Single(FileFamily.Index.NumbersIn(disk.Names));
        await AssertHoldsAsync(store, 2, _ => true);
    }

    [Fact]
    public void An_inherited_reserve_is_replaced_on_a_disk_that_has_no_room_for_a_file_and_its_replacement()
    {
        const int PieceBytes = Disk.BlockBytes;
        const int WantedBytes = 16 * PieceBytes;
        var inherited = FileFamily.Reserve.NameOf(0);
        var simulated = new SimulatedDisk { CapacityBytes = WantedBytes + PieceBytes };
        simulated.Replace(inherited, new byte[WantedBytes]);
        using var disk = new Disk(simulated.Mount(), new MemoryMeter());
        var reserve = new DiskReserve(disk, PieceBytes, PieceBytes);
        reserve.Load();

        // The first try finds out that the disk is full.
        Assert.Throws<F2StorageException>(() => reserve.GrowTo(WantedBytes));
        reserve.GrowTo(WantedBytes);
        reserve.Probe();

        Assert.Equal(WantedBytes, reserve.Bytes);
        Assert.DoesNotContain(inherited, simulated.Names);
    }

    [Fact]
    public async Task No_room_to_sync_the_next_manifest_fails_the_checkpoint_but_not_the_store()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("0", ValueOf(0));
        disk.Before = io => RefuseIf(io is { Kind: IoKind.Sync, Name: FileNames.NextManifest });
        Assert.Equal(F2StorageError.DiskFull, await ErrorOfAsync(() => store.CheckpointAsync()));

        disk.Before = null;
        await store.PutAsync("1", ValueOf(1));
        await store.CheckpointAsync();
        await using var recovered = await disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertHoldsAsync(recovered, 2, _ => true);
    }

    /// <summary>Has the disk refuse one call of a checkpoint, which starts the passes that free space.</summary>
    private static async Task FillDiskBrieflyAsync(SimulatedDisk disk, F2Store store)
    {
        var renames = 0;
        disk.Before = io => RefuseIf(io is { Kind: IoKind.Rename, Name: FileNames.NextManifest } && ++renames == 1);
        await store.CheckpointAsync();
    }

    private static void RefuseIf(bool isFull)
    {
        if (isFull)
        {
            throw new IOException("No space left on device", OperatingSystem.IsWindows() ? 112 : 28);
        }
    }

    private static string ValueOf(int key) => $"{key}".PadRight(1000, '.');

    private static void FailIf(bool fails)
    {
        if (fails)
        {
            throw new IOException("Input/output error", 5);
        }
    }

    private static async Task<F2StorageError> ErrorOfAsync(Func<Task> call) =>
        (await Assert.ThrowsAsync<F2StorageException>(call)).Error;

    private static async Task<bool> TryPutAsync(F2Store store, int key)
    {
        try
        {
            await store.PutAsync($"{key}", ValueOf(key));
            return true;
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            return false;
        }
    }

    /// <summary>Writes new keys until one is refused although the store has come to rest.</summary>
    private static async Task<int> FillAsync(F2Store store)
    {
        for (var key = 0; ; key++)
        {
            if (await TryPutAsync(store, key))
            {
                continue;
            }

            await store.SettleAsync();
            if (!await TryPutAsync(store, key))
            {
                return key;
            }
        }
    }

    private static async Task AssertHoldsAsync(F2Store store, int keys, Func<int, bool> exists)
    {
        for (var key = 0; key < keys; key++)
        {
            Assert.Equal(exists(key) ? ValueOf(key) : null, await store.GetAsync($"{key}"));
        }
    }

    private sealed class BreakableLogger : ILogger
    {
        public bool IsBroken { get; set; }

        public IDisposable? BeginScope<TState>(TState state)
            where TState : notnull => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception? exception,
            Func<TState, Exception?, string> formatter
        )
        {
            if (IsBroken)
            {
                throw new InvalidOperationException("A faulty logger.");
            }
        }
    }
}
