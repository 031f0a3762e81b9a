using F2.Orleans.Partitions;
using F2.Orleans.Reminders;
using static F2.Orleans.Tests.Reminders.ReminderCalls;

namespace F2.Orleans.Tests.Reminders;

/// <summary>The trees, on records in memory. Each <see cref="ReminderStore"/> stands for another silo.</summary>
public sealed class ReminderTreeTests
{
    private readonly MemoryRecords _records = new();

    [Fact]
    public async Task Silos_that_split_and_prune_the_same_nodes_lose_no_reminder_and_bring_none_back()
    {
        const int Silos = 6;
        var all = InOneTree().Take(Silos * 12).Select(Enlarged).ToList();
        var (steady, churned) = (all[..Silos], all[Silos..]);
        await RegisterAllAsync(NewSilo(), steady);
        _records.Before = async _ => await Task.Yield();

        var writing = Task.WhenAll(churned.Chunk(churned.Count / Silos).Select((own, seed) => ChurnAsync(own, seed)));
        var reader = NewSilo();
        while (!writing.IsCompleted)
        {
            var seen = await reader.ReadRangeAsync(0, (1 << 24) - 1);
            Assert.Equal(seen.Count, seen.DistinctBy(entry => entry.GrainId).Count());
            Assert.Empty(Describe(steady).Except(Describe(seen)));
        }

        List<ReminderEntry> left = [.. steady, .. (await writing).SelectMany(own => own)];
        Assert.Equal(Describe(left), await reader.DumpAsync());
        Assert.All(await Task.WhenAll(left.Select(entry => NewSilo().RemoveAsync(entry))), Assert.True);
        Assert.Equal(0, _records.Count);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_crash_before_or_after_any_write_leaves_all_that_was_acknowledged(bool isWriteMade)
    {
        var entries = InOneTree().Take(24).Select(Enlarged).ToList();
        var hasCrashed = true;
        for (var crashAt = 1; hasCrashed; crashAt++)
        {
            var records = new MemoryRecords();
            records.Before = call => CrashIf(!isWriteMade && !call.IsRead && records.Changes >= crashAt);
            records.After = _ => CrashIf(records.Changes >= crashAt);
            var (acknowledged, inDoubt) = await RegisterAndRemoveAsync(
                new ReminderStore(records, Gate.Patience),
                entries
            );
            hasCrashed = inDoubt is not null;

            records.Before = _ => Task.CompletedTask;
            records.After = _ => { };
            var restarted = new ReminderStore(records, Gate.Patience);
            var found = await restarted.DumpAsync();
            Assert.Equal(Describe(acknowledged), found.Where(text => inDoubt is null || text != Describe(inDoubt)));

            await RegisterAllAsync(restarted, entries);
            Assert.Equal(Describe(entries), await restarted.DumpAsync());
            Assert.True(hasCrashed || crashAt > 3 * entries.Count, "The workload should split and prune.");
        }

        static Task CrashIf(bool isDue) => isDue ? throw new IOException("Crashed.") : Task.CompletedTask;
    }

    [Fact]
    public async Task A_path_from_before_a_restore_is_not_followed_to_a_node_that_was_never_linked()
    {
        var silo = NewSilo();
        var entries = InOneTree().Take(6).Select(Enlarged).ToList();
        Action? restore = null;
        _records.Before = call =>
        {
            // The backup has the children of the first split, and the root as the leaf that it was.
            var isSplit = call is { Expected: > 0, Value.Length: < 100 };
            restore ??= isSplit ? _records.BackUp() : null;
            return Task.CompletedTask;
        };
        await RegisterAllAsync(silo, entries);
        await RegisterAllAsync(silo, entries);

        restore!();
        await silo.RegisterAsync(entries[0]);

        Assert.Contains(Describe(entries[0]), await NewSilo().DumpAsync());
    }

    [Fact]
    public async Task A_split_whose_children_are_taken_back_does_not_link_them()
    {
        var silo = NewSilo();
        var entries = InOneTree().Take(3).Select(Enlarged).ToList();
        await RegisterAllAsync(silo, entries[..2]);
        var restore = _records.BackUp();
        _records.Before = call =>
        {
            var isLink = call is { Expected: > 0, Value.Length: < 100 };
            if (isLink)
            {
                restore();
                _records.Before = _ => Task.CompletedTask;
            }

            return Task.CompletedTask;
        };

        await silo.RegisterAsync(entries[2]);

        Assert.Equal(Describe(entries), await NewSilo().DumpAsync());
    }

    [Fact]
    public async Task A_split_whose_child_is_refused_does_not_link_it()
    {
        var silo = NewSilo();
        var entries = InOneTree().Take(3).Select(Enlarged).ToList();
        await RegisterAllAsync(silo, entries[..2]);
        var changes = 0;
        _records.Refuses = _ => changes++ == 0;

        await silo.RegisterAsync(entries[2]);

        Assert.Equal(Describe(entries), await NewSilo().DumpAsync());
    }

    [Fact]
    public async Task A_removal_succeeds_although_the_pruning_after_it_fails()
    {
        var silo = NewSilo();
        var entries = InOneTree().Take(3).Select(Enlarged).ToList();
        await RegisterAllAsync(silo, entries);
        _records.Before = call =>
            call.Value?.Length < 100 ? throw new F2UnavailableException("Away.") : Task.CompletedTask;

        Assert.All(await Task.WhenAll(entries.Select(silo.RemoveAsync)), Assert.True);

        Assert.Empty(await silo.DumpAsync());
        Assert.NotEqual(0, _records.Count);
    }

    [Fact]
    public async Task A_range_with_a_node_that_cannot_be_read_is_an_error()
    {
        var silo = NewSilo();
        await RegisterAllAsync(silo, InOneTree().Take(100));
        var readsOfWhole = await CountReadsAsync(silo.DumpAsync);

        for (var failing = 1; failing <= readsOfWhole; failing++)
        {
            var failsAt = _records.Reads + failing;
            _records.Before = _ =>
                _records.Reads == failsAt ? throw new IOException("Unreadable.") : Task.CompletedTask;
            await Assert.ThrowsAsync<IOException>(silo.DumpAsync);
        }
    }

    [Fact]
    public async Task Registering_takes_one_read_and_one_short_write_however_many_there_are()
    {
        var silo = NewSilo();
        var entries = InOneTree().Take(2000).ToList();
        await RegisterAllAsync(silo, entries);
        await RegisterAllAsync(silo, entries);
        var changesBefore = _records.Changes;
        _records.After = change => Assert.InRange(change.Value!.Length, 1, 1023);

        Assert.Equal(entries.Count, await CountReadsAsync(() => RegisterAllAsync(silo, entries)));
        Assert.Equal(entries.Count, _records.Changes - changesBefore);
    }

    [Fact]
    public async Task A_range_costs_in_proportion_to_its_reminders_also_after_most_are_removed()
    {
        const int MaxDepth = 7;
        var silo = NewSilo();
        var entries = InOneTree().Take(2000).OrderBy(HashOf).ToList();
        await RegisterAllAsync(silo, entries);

        Assert.InRange(await CountReadsAsync(silo.DumpAsync), 1, entries.Count / 2);
        var readsOfTwenty = await CountReadsAsync(() =>
            silo.ReadRangeAsync(HashOf(entries[500]), HashOf(entries[520]))
        );
        Assert.InRange(readsOfTwenty, 1, 10 + (2 * MaxDepth));

        foreach (var entry in entries.Skip(1))
        {
            await silo.RemoveAsync(entry);
        }

        Assert.InRange(await CountReadsAsync(silo.DumpAsync), 1, MaxDepth);
    }

    [Fact]
    public async Task Many_reminders_of_one_grain_are_spread_over_short_leaves()
    {
        var silo = NewSilo();
        var entries = Enumerable.Range(0, 500).Select(number => Entry("one", $"reminder {number}")).ToList();
        _records.After = change => Assert.InRange(change.Value!.Length, 1, 1023);

        await RegisterAllAsync(silo, entries);

        Assert.Equal(Describe(entries), Describe(await NewSilo().ReadOfGrainAsync(entries[0].GrainId)));
    }

    [Fact]
    public async Task A_call_does_not_wait_for_ever_behind_one_whose_silo_is_away()
    {
        var gate = new Gate();
        _records.Before = (Operation _) => gate.PassAsync();
        var silo = new ReminderStore(_records, patience: TimeSpan.FromMilliseconds(10));
        var first = silo.RegisterAsync(Entry("one"));
        await gate.Reached;

        var refusal = await Assert.ThrowsAsync<F2UnavailableException>(() => silo.RegisterAsync(Entry("one", "other")));

        Assert.Contains("Nothing was changed", refusal.Message);
        gate.Open();
        await first;
        Assert.Single(await silo.ReadOfGrainAsync(Entry("one").GrainId));
    }

    /// <summary>Only two such reminders fit in a leaf.</summary>
    private static ReminderEntry Enlarged(ReminderEntry entry)
    {
        entry.ReminderName = new string('n', 400);
        return entry;
    }

    private static async Task RegisterAllAsync(ReminderStore silo, IEnumerable<ReminderEntry> entries)
    {
        foreach (var entry in entries)
        {
            await silo.RegisterAsync(entry);
        }
    }

    /// <summary>Registers all and then removes all. Returns those that must exist, and the one whose call failed.</summary>
    private static async Task<(List<ReminderEntry> Acknowledged, ReminderEntry? InDoubt)> RegisterAndRemoveAsync(
        ReminderStore silo,
        List<ReminderEntry> entries
    )
    {
        List<ReminderEntry> acknowledged = [];
        foreach (var entry in entries.Concat(entries))
        {
            try
            {
                if (acknowledged.Remove(entry))
                {
                    Assert.True(await silo.RemoveAsync(entry));
                }
                else
                {
                    await silo.RegisterAsync(entry);
                    acknowledged.Add(entry);
                }
            }
            catch (IOException)
            {
                return (acknowledged, entry);
            }
        }

        return (acknowledged, null);
    }

    private ReminderStore NewSilo() => new(_records, Gate.Patience);

    private async Task<int> CountReadsAsync(Func<Task> work)
    {
        var before = _records.Reads;
        await work();
        return _records.Reads - before;
    }

    /// <summary>Registers and removes its own reminders at random, checks each, and returns those that are left.</summary>
    private async Task<HashSet<ReminderEntry>> ChurnAsync(ReminderEntry[] own, int seed)
    {
        var silo = NewSilo();
        var random = new Random(seed);
        HashSet<ReminderEntry> registered = [];
        for (var step = 0; step < 2000; step++)
        {
            var entry = own[random.Next(own.Length)];
            var found = await silo.ReadAsync(entry.GrainId, entry.ReminderName);
            Assert.Equal(registered.Contains(entry) ? entry.ETag : null, found?.ETag);
            if (random.Next(3) == 0)
            {
                await silo.RegisterAsync(entry);
                registered.Add(entry);
            }
            else
            {
                Assert.Equal(registered.Remove(entry), await silo.RemoveAsync(entry));
            }
        }

        return registered;
    }
}
