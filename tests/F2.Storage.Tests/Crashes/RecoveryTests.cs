using F2.Storage.Io;

namespace F2.Storage.Tests.Crashes;

/// <summary>Particular crashes and failures, each set up by hand.</summary>
public class RecoveryTests
{
    private readonly SimulatedDisk _disk = new();

    [Theory]
    [InlineData(F2Durability.Synced)]
    [InlineData(F2Durability.CheckpointOnly)]
    public async Task A_write_between_a_checkpoints_snapshot_and_its_seal_is_in_the_next_checkpoint(
        F2Durability durability
    )
    {
        // The write changes no log's end afterwards, which once passed for "nothing new".
        await using (var store = await _disk.OpenAsync(Tiny.Manual, durability))
        {
            await store.PutAsync("early", "value");
            var snapshot = Gate.Before(_disk, io => io.Is(IoKind.Sync, FileFamily.Index));
            var checkpoint = store.CheckpointAsync();
            await snapshot.Reached;
            await store.PutAsync("late", "value");
            snapshot.Open();
            await checkpoint;
        }

        await using var reopened = await _disk.OpenAsync();
        Assert.Equal("value", await reopened.GetAsync("late"));
    }

    [Fact]
    public async Task A_checkpoint_holds_no_read_cache_address_and_its_segments_outlive_compaction()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly);
        await store.PutAsync("cold", "value");
        await store.CompactAsync();
        await store.PutAsync("hot", "value");
        await store.PushToDiskAsync();
        Assert.Equal(
            ("value", "value", null),
            (await store.GetAsync("cold"), await store.GetAsync("hot"), await store.GetAsync("absent"))
        );
        await store.CheckpointAsync();

        await store.PushToDiskAsync();
        await store.CompactHotLogAsync();
        await store.CompactColdLogAsync();
        await store.CompactChunkLogAsync();
        await using var recovered = await _disk.AfterKill().OpenAsync();
        Assert.Equal(
            ("value", "value", null),
            (await recovered.GetAsync("cold"), await recovered.GetAsync("hot"), await recovered.GetAsync("absent"))
        );
    }

    [Fact]
    public async Task No_block_that_a_checkpoint_relies_on_is_written_again_after_recovery()
    {
        await using (var store = await _disk.OpenAsync(Tiny.Manual))
        {
            await store.PutAsync("cold", "value");
            await store.CompactAsync();
            await store.PutAsync("hot", "value");
        }

        var lengths = _disk.Names.ToDictionary(name => name, name => _disk.Contents(name).Length);
        List<IoEvent> writes = [];
        _disk.Before = io => writes.AddRange(io.Kind == IoKind.Write && lengths.ContainsKey(io.Name) ? [io] : []);
        await using (var reopened = await _disk.OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly))
        {
            await reopened.PutAsync("more", "value");
            await reopened.CompactAsync();
        }

        Assert.NotEmpty(writes);
        Assert.All(writes, write => Assert.True(write.Offset >= lengths[write.Name], $"{write}"));
    }

    [Fact]
    public async Task Old_groups_in_a_reused_journal_file_are_not_replayed()
    {
        await using var store = await _disk.OpenAsync();
        var reused = 0;
        _disk.Before = io => Interlocked.Add(ref reused, io.Is(IoKind.Rename, FileFamily.Journal) ? 1 : 0);
        for (var i = 0; i < 200; i++)
        {
            await store.PutAsync("key", $"{i}");
            await using var recovered = await _disk.AfterKill().OpenAsync();
            Assert.Equal($"{i}", await recovered.GetAsync("key"));
        }

        Assert.True(reused > 5);
    }

    [Fact]
    public async Task A_torn_last_group_is_dropped_with_a_warning()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("key", "acknowledged");
        var sync = Parts.JournalTests.HoldNextCommit(_disk, store);
        var write = store.PutAsync("key", "in flight");
        await sync.Reached;
        var (crashed, logger) = (_disk.AfterKill(), new RecordingLogger());
        sync.Open();
        await write;

        Damage.Flip.Text(crashed, "in flight");
        await using var recovered = await crashed.OpenAsync(logger: logger);
        Assert.Equal("acknowledged", await recovered.GetAsync("key"));
        Assert.Contains("incomplete group", Assert.Single(logger.Problems));
    }

    [Fact]
    public async Task A_recovery_that_is_cut_short_keeps_the_files_that_a_torn_group_reaches_into()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("key", "acknowledged");
        var parts = 0;
        var secondPart = Gate.Before(_disk, io =>
            io is { Kind: IoKind.Write, Length: > 4096 } && Thread.CurrentThread.Name == "F2 journal" && ++parts == 2
        );
        var write = store.UpsertAsync("large".Utf8(), Enumerable.Repeat((byte)1, 100_000).ToArray());
        await secondPart.Reached;
        var crashed = _disk.AfterKill();
        secondPart.Open();
        await write;

        crashed.Before = io => _ = io.Kind == IoKind.Write ? throw new IOException("Input/output error", 5) : 0;
        await Assert.ThrowsAsync<F2StorageException>(() => crashed.OpenAsync());
        await using var recovered = await crashed.AfterKill().OpenAsync();
        Assert.Equal(("acknowledged", null), (await recovered.GetAsync("key"), await recovered.GetAsync("large")));
    }

    [Fact]
    public async Task A_longer_snapshot_that_a_crash_left_behind_does_not_spoil_the_next()
    {
        await using (var store = await _disk.OpenAsync())
        {
            await store.PutAsync("key", "first");
        }

        _disk.Replace(
            FileFamily.Index.NameOf(FileFamily.Index.NumbersIn(_disk.Names).Single() + 1),
            Enumerable.Repeat((byte)7, 64 << 10).ToArray()
        );
        await using (var store = await _disk.OpenAsync())
        {
            await store.PutAsync("key", "second");
        }

        await using var reopened = await _disk.OpenAsync();
        Assert.Equal("second", await reopened.GetAsync("key"));
    }

    [Fact]
    public async Task Whichever_IO_of_an_open_fails_or_is_garbled_nothing_is_lost()
    {
        var original = await Damage.SampleStore.CreateAsync();
        var failures = 0;
        for (int victim = 0, total = 1; victim < total; victim++)
        {
            foreach (var garble in new[] { false, true })
            {
                var (disk, ios) = (original.Disk.AfterKill(), -1);
                disk.Before = _ => Fail();
                disk.OnTheWire = (_, bytes) =>
                {
                    bytes[Math.Min(30, bytes.Length - 1)] ^= (byte)(garble && ios + 1 == victim ? 1 : 0);
                    Fail();
                    return bytes.Length;
                };
                try
                {
                    await using var store = await disk.OpenAsync(Tiny.Manual);
                    (disk.Before, disk.OnTheWire, total) = (null, null, Math.Max(total, ios + 1));
                    Assert.Empty(await original.CheckAsync(store));
                }
                catch (F2StorageException)
                {
                    (disk.Before, disk.OnTheWire, total, failures) = (
                        null,
                        null,
                        Math.Max(total, victim + 2),
                        failures + 1
                    );
                }

                await using var again = await disk.AfterPowerLoss(new Random(victim)).OpenAsync(Tiny.Manual);
                Assert.Empty(await original.CheckAsync(again));

                void Fail()
                {
                    if (Interlocked.Increment(ref ios) == victim && !garble)
                    {
                        throw new IOException("Input/output error", 5);
                    }
                }
            }
        }

        Assert.True(failures > 20);
    }

    [Fact]
    public async Task Two_copies_of_a_directory_do_not_issue_the_same_versions()
    {
        await (await _disk.OpenAsync()).DisposeAsync();
        await using var one = await _disk.AfterKill().OpenAsync();
        await using var other = await _disk.AfterKill().OpenAsync();
        Assert.NotEqual(await one.PutAsync("key", "value"), await other.PutAsync("key", "value"));
    }
}
