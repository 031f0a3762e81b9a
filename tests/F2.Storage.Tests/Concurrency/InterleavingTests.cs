using System.Buffers;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tests.Parts;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Concurrency;

/// <summary>Each test holds one party of a race at its worst moment, while the other runs to its end.</summary>
public sealed class InterleavingTests : IAsyncLifetime
{
    private static readonly byte[] Key = "key".Utf8();

    private readonly SimulatedDisk _disk = new();
    private F2Store _store;

    private TierSet Tiers => _store.Engine.Tiers;

    public async Task InitializeAsync() => _store = await _disk.OpenAsync(Tiny.Manual);

    public Task DisposeAsync() => _store.DisposeAsync().AsTask();

    [Theory]
    [InlineData("chunks-")]
    [InlineData("cold-")]
    public async Task A_record_that_cold_compaction_moves_during_a_lookup_is_not_taken_for_absent(string heldFile)
    {
        // The second case is the paper's: the lookup is reading a colliding record when the one behind it is truncated.
        await _store.DisposeAsync();
        await using (var store = await _disk.OpenAsync(Tiny.Manual with { HashMask = Tiny.OneChain }))
        {
            await store.PutAsync("key", "value");
            await store.PutAsync("collider", "other");
            await store.CompactAsync();
        }

        _store = await _disk.OpenAsync(Tiny.Manual with { HashMask = Tiny.OneChain });
        var held = Gate.OnRead(_disk, io => io.Name.StartsWith(heldFile, StringComparison.Ordinal));
        var read = _store.GetAsync("key");
        await held.Reached;
        await _store.CompactColdLogAsync();
        await _store.CompactChunkLogAsync();
        await _store.CheckpointAsync();
        held.Open();
        Assert.Equal("value", await read);
    }

    [Fact]
    public async Task A_lookup_whose_hot_chain_is_truncated_under_it_does_not_fall_back_to_an_older_cold_value()
    {
        await _store.DisposeAsync();
        _store = await _disk.OpenAsync(Tiny.Manual with { HashMask = Tiny.OneChain });
        await _store.PutAsync("key", "oldest");
        await _store.CompactAsync();
        await _store.PutAsync("key", "current");
        await _store.PushToDiskAsync();
        await _store.PushToDiskAsync();
        var end = await Tiers.Hot.Log.SealAsync();

        var held = Gate.OnRead(_disk, io => io.Is(IoKind.Read, FileFamily.Hot));
        var read = _store.GetAsync("key");
        await held.Reached;
        await _store.PutAsync("key", "newest");
        await _store.Engine.Maintenance.HotCold.RunRoundAsync(end, end, default);
        held.Open();
        Assert.Equal("newest", await read);
    }

    [Theory]
    [InlineData(Winner.InMemory)]
    [InlineData(Winner.OnDisk)]
    [InlineData(Winner.Cold)]
    public async Task Of_two_conditional_writes_that_saw_the_same_version_one_wins(Winner place)
    {
        var version = await MakeColdAsync();
        var held = HoldColdRead();
        var loser = _store.TryUpsertAsync(Key, "loser".Utf8(), version).AsTask();
        await held.Reached;
        var winner = await _store.TryUpsertAsync(Key, "winner".Utf8(), version);
        await MoveAsync(place);
        held.Open();

        Assert.Equal(new F2WriteResult(false, winner.Version), await loser);
        Assert.Equal("winner", await _store.GetAsync("key"));
        await using var recovered = await _disk.AfterKill().OpenAsync();
        Assert.Equal("winner", await recovered.GetAsync("key"));
    }

    [Fact]
    public async Task Conditional_Insert_from_one_mark_takes_other_keys_but_each_key_only_once()
    {
        var (hash, mark) = (Tiers.Hasher.Of(Key), Tiers.Hot.MarkOf(Tiers.Hasher.Of(Key)));
        Assert.Equal(
            [InsertOutcome.Inserted, InsertOutcome.Inserted, InsertOutcome.Superseded],
            [Insert("key", "first"), Insert("collider", ""), Insert("key", "second")]
        );
        Assert.Equal("first", await _store.GetAsync("key"));

        InsertOutcome Insert(string key, string value)
        {
            using var guard = Tiers.Epochs.Enter();
            return Tiers.Insert.IntoHotLog(
                new RecordContent(RecordKind.Value, key.Utf8(), value.Utf8(), 1),
                hash,
                mark
            );
        }
    }

    [Theory]
    [InlineData(Winner.InMemory)]
    [InlineData(Winner.OnDisk)]
    [InlineData(Winner.Cold)]
    public async Task A_slow_cold_read_does_not_put_an_overwritten_value_in_the_read_cache(Winner place)
    {
        await MakeColdAsync();
        var held = HoldColdRead();
        var slow = _store.GetAsync("key");
        await held.Reached;
        await _store.PutAsync("key", "new");
        await MoveAsync(place);
        held.Open();

        Assert.Equal("old", await slow);
        Assert.Equal("new", await _store.GetAsync("key"));
    }

    [Fact]
    public async Task The_hot_log_is_not_truncated_while_a_thread_may_still_swap_an_entry_that_it_saw_empty()
    {
        await _store.PutAsync("key", "value");
        var (log, end) = (Tiers.Hot.Log, await Tiers.Hot.Log.SealAsync());
        var guard = await EpochTests.HoldAsync(Tiers.Epochs);
        var round = _store.Engine.Maintenance.HotCold.RunRoundAsync(end, end, default);
        await Gate.UntilAsync(() => _store.GetStatistics().ColdKeys == 1);
        await Task.WhenAny(round, Task.Delay(100));
        var begin = log.Begin;

        guard.Open();
        await round;
        Assert.True(begin < end && log.Begin == end);
    }

    [Theory]
    [InlineData(Winner.InMemory)]
    [InlineData(Winner.OnDisk)]
    [InlineData(Winner.Cold)]
    public async Task A_delete_hides_the_cold_value_from_reads_and_read_modify_writes(Winner place)
    {
        await MakeColdAsync();
        await _store.PutAsync("key", "newer");
        await _store.DeleteAsync(Key);
        await MoveAsync(place);

        Assert.Empty(await _store.ScanAsync().Where(record => record.Key.Span.SequenceEqual(Key)).ToListAsync());
        await _store.ReadModifyWriteAsync(Key, 0, (current, exists, _, updated) =>
            updated.Write($"{exists} {current.Length}".Utf8())
        );
        Assert.Equal("False 0", await _store.GetAsync("key"));
    }

    [Theory]
    [InlineData(Winner.InMemory)]
    [InlineData(Winner.OnDisk)]
    [InlineData(Winner.Cold)]
    public async Task A_read_modify_write_notices_an_update_in_place_that_came_while_it_computed(Winner place)
    {
        await _store.PutAsync("key", "a");
        var computing = new Gate();
        var append = Task
            .Factory.StartNew(
                () =>
                    _store
                        .ReadModifyWriteAsync(Key, 0, (current, _, _, updated) =>
                        {
                            computing.PassAsync().Wait();
                            updated.Write([.. current, (byte)'!']);
                        })
                        .AsTask(),
                TaskCreationOptions.LongRunning
            )
            .Unwrap();
        await computing.Reached;
        await _store.PutAsync("key", "b");
        Assert.Equal(1, _store.GetStatistics().InPlaceWrites);
        await MoveAsync(place);
        computing.Open();

        await append;
        Assert.Equal("b!", await _store.GetAsync("key"));
    }

    [Fact]
    public async Task An_updater_that_throws_tells_nothing_that_a_crash_could_take_back()
    {
        var sync = JournalTests.HoldNextCommit(_disk, _store);
        var write = _store.PutAsync("key", "value");
        await sync.Reached;
        var refusal = _store
            .ReadModifyWriteAsync(Key, 0, (_, exists, _, _) => throw new InvalidOperationException($"{exists}"))
            .AsTask();
        Assert.False(refusal.IsCompleted);
        sync.Open();
        await write;
        Assert.Equal("True", (await Assert.ThrowsAsync<InvalidOperationException>(() => refusal)).Message);
    }

    [Fact]
    public async Task A_record_that_a_copy_has_replaced_cannot_be_updated_in_place()
    {
        await _store.PutAsync("key", "short");
        var found = Find();
        await _store.PutAsync("key", "too long to fit in its place");
        Assert.False(found.TryLock());
    }

    [Fact]
    public async Task A_checkpoint_and_a_copy_update_wait_for_an_update_in_place_to_end()
    {
        await _store.DisposeAsync();
        _store = await _disk.OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly);
        var version = await _store.PutAsync("key", "before");
        var halfway = new Gate();
        new Thread(() =>
        {
            using var guard = Tiers.Epochs.Enter();
            var record = Find();
            record.TryLock();
            halfway.PassAsync().Wait();
            record.Overwrite(new RecordContent(RecordKind.Value, Key, "after!"u8, version.Value - 1));
            record.Unlock(replaced: false);
        }).Start();
        await halfway.Reached;

        var (flushed, seal) = (Tiers.Hot.Log.Flushed, Tiers.Hot.Log.SealAsync().AsTask());
        await Gate.UntilAsync(() => Tiers.Hot.Log.ReadOnly == Tiers.Hot.Log.Tail);
        var checkpoint = _store.CheckpointAsync();
        var copy = Task
            .Factory.StartNew(
                () => _store.TryUpsertAsync(Key, "a copy".Utf8(), version).AsTask(),
                TaskCreationOptions.LongRunning
            )
            .Unwrap();
        await Task.WhenAny(seal, checkpoint, copy, Task.Delay(100));
        var hasWaited = flushed == Tiers.Hot.Log.Flushed && !copy.IsCompleted;

        halfway.Open();
        await Task.WhenAll(seal, checkpoint);
        Assert.True(hasWaited && !(await copy).Succeeded);
        await using var recovered = await _disk.AfterPowerLoss(new Random(1)).OpenAsync();
        Assert.Equal("after!", await recovered.GetAsync("key"));
    }

    [Fact]
    public async Task A_reader_that_an_update_in_place_overtakes_gets_one_whole_value()
    {
        await _store.PutAsync("key", "the longer, older value");
        Task<F2Version> update = null;

        // The reader asks for room after it has taken the length and before it copies.
        var value = new InterruptingWriter(() => update ??= _store.PutAsync("key", "newer"));
        Assert.Equal(await _store.ReadAsync(Key, value), await update);
        Assert.Equal("newer".Utf8(), value.Inner.WrittenSpan.ToArray());
        Assert.Equal(1, _store.GetStatistics().InPlaceWrites);
    }

    [Fact]
    public async Task A_read_cache_record_that_is_not_yet_linked_is_neither_read_nor_evicted_in_place_of_another()
    {
        await Task.WhenAll(Enumerable.Range(0, 200).Select(i => _store.PutAsync($"{i}", new string('x', 100))));
        await MakeColdAsync();
        AppendUnlinked();
        Assert.Equal("old", await _store.GetAsync("key"));

        await _store.PutAsync("key", "new");
        await _store.EmptyReadCacheAsync(i => $"{i % 200}");
        Assert.Equal("new", await _store.GetAsync("key"));

        void AppendUnlinked()
        {
            using var guard = Tiers.Epochs.Enter();
            Assert.NotEqual(0, Tiers.Hot.CacheLog.TryAppend(new RecordContent(RecordKind.Value, Key, "half"u8, 1)));
        }
    }

    private Record Find() => Tiers.Hot.Find(Key, Tiers.Hasher.Of(Key)).Record;

    private Gate HoldColdRead() => Gate.OnRead(_disk, io => io.Is(IoKind.Read, FileFamily.Cold));

    private Task MoveAsync(Winner place) =>
        place switch
        {
            Winner.OnDisk => _store.PushToDiskAsync(),
            Winner.Cold => _store.CompactHotLogAsync(),
            _ => Task.CompletedTask,
        };

    private async Task<F2Version> MakeColdAsync()
    {
        var version = await _store.PutAsync("key", "old");
        await _store.CompactAsync();
        await _store.DisposeAsync();
        _store = await _disk.OpenAsync(Tiny.Manual);
        return version;
    }

    /// <summary>Where the record of the party that is not held has got to, by the time the other goes on.</summary>
    public enum Winner
    {
        InMemory,
        OnDisk,
        Cold,
    }

    private sealed class InterruptingWriter(Action interrupt) : IBufferWriter<byte>
    {
        public ArrayBufferWriter<byte> Inner { get; } = new();

        public void Advance(int count) => Inner.Advance(count);

        public Memory<byte> GetMemory(int sizeHint = 0) => Inner.GetMemory(sizeHint);

        public Span<byte> GetSpan(int sizeHint = 0)
        {
            interrupt();
            return Inner.GetSpan(sizeHint);
        }
    }
}
