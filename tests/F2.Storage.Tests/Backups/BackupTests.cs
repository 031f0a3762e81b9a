using System.Globalization;
using F2.Storage.Backups;
using F2.Storage.Io;
using F2.Storage.Tests.Damage;

namespace F2.Storage.Tests.Backups;

public class BackupTests
{
    private readonly SimulatedDisk _disk = new();
    private readonly SimulatedDisk _backup = new();

    [Theory]
    [InlineData(F2Durability.Synced)]
    [InlineData(F2Durability.Interval)]
    [InlineData(F2Durability.CheckpointOnly)]
    public async Task A_backup_under_load_and_compaction_has_every_earlier_write_and_is_of_one_moment(
        F2Durability durability
    )
    {
        const int Keys = 150;
        await using var store = await _disk.OpenAsync(durability: durability);
        using var stop = new CancellationTokenSource(Gate.Patience);
        var acknowledged = new long[3];
        var writers = Task.WhenAll(
            Enumerable
                .Range(0, acknowledged.Length)
                .Select(writer =>
                    Task.Run(async () =>
                    {
                        for (var number = 1L; !stop.IsCancellationRequested; await Task.Yield())
                        {
                            await store.PutAsync($"{writer} {number % Keys}", $"{number}".PadRight(200));
                            Volatile.Write(ref acknowledged[writer], number++);
                        }
                    })
                )
        );
        await Gate.UntilAsync(() => acknowledged.Min() > 2 * Keys);

        for (var round = 0; round < 6; round++)
        {
            // While the copy is held at its first write, the store replaces every file that it is to copy.
            var (before, gate) = (acknowledged.ToArray(), Gate.Before(_backup, io => io.Kind == IoKind.Write));
            var backup = store.BackUpAsync(_backup);
            await gate.Reached;
            for (var i = 0; i < 2 * (round % 2); i++)
            {
                var written = acknowledged.Min();
                await Gate.UntilAsync(() => acknowledged.Min() > written + Keys);
                await store.CompactAsync();
            }

            gate.Open();
            await backup;

            await using var restored = await (await _backup.RestoreAsync()).OpenAsync();
            for (var writer = 0; writer < before.Length; writer++)
            {
                var numbers = await Task.WhenAll(
                    Enumerable
                        .Range(0, Keys)
                        .Select(async key =>
                            long.Parse((await restored.GetAsync($"{writer} {key}"))!, CultureInfo.InvariantCulture)
                        )
                );
                Assert.True(numbers.Min() > before[writer] - Keys, "An acknowledged write is missing.");
                Assert.True(
                    durability == F2Durability.CheckpointOnly || numbers.Max() - numbers.Min() == Keys - 1,
                    "A write is there, and an earlier one is not."
                );
            }
        }

        await stop.CancelAsync();
        await writers;
    }

    [Fact]
    public async Task A_later_backup_writes_only_what_is_new_also_after_a_restart_and_drops_what_is_gone()
    {
        var written = 0L;
        _backup.Before = io => written += io.Kind == IoKind.Write ? io.Length : 0;
        for (var run = 0; run < 2; run++)
        {
            await using var store = await _disk.OpenAsync(Tiny.Manual);
            if (run == 0)
            {
                await FillAsync(store, 2000, "first");
                await store.CompactAsync();
                Assert.InRange((await store.BackUpAsync(_backup)).CopiedBytes, 1_000_000, written);
            }

            written = 0;
            await FillAsync(store, 10, $"run {run}");
            var later = await store.BackUpAsync(_backup);

            Assert.InRange(later.CopiedBytes, 5000, written);
            Assert.InRange(written, 0, later.TotalBytes / 20);
            Assert.Equal(await store.DumpAsync(), await (await _backup.RestoreAsync()).DumpAsync());
        }

        await using var emptied = await _disk.OpenAsync(Tiny.Manual);
        await Task.WhenAll(Enumerable.Range(0, 2000).Select(key => emptied.DeleteAsync($"key {key}".Utf8()).AsTask()));
        await emptied.CompactAsync();
        await emptied.BackUpAsync(_backup);
        Assert.InRange(_backup.UsedBytes, 0, 120_000);
        Assert.Empty(await (await _backup.RestoreAsync()).DumpAsync());
    }

    [Fact]
    public async Task A_crash_at_any_IO_of_a_backup_leaves_the_one_before_or_the_new_one_and_the_next_succeeds()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        var random = new Random(TestSettings.Get("F2_SEED", 0));
        string? previous = null;
        for (var round = 0; round < 3; round++)
        {
            await FillAsync(store, 60, $"round {round}");
            await (round == 1 ? Task.CompletedTask : store.CompactAsync());
            await FillAsync(store, 10, $"after round {round}");
            List<SimulatedDisk> crashes = [];
            _backup.Before = _ =>
                crashes.AddRange([_backup.AfterKill(), _backup.AfterPowerLoss(random), _backup.AfterPowerLoss(random)]);
            await store.BackUpAsync(_backup);
            var current = await store.DumpAsync();

            Assert.Equal(current, await TryDumpAsync(_backup.AfterPowerLoss(random)));
            HashSet<string?> outcomes = [];
            foreach (var crashed in crashes)
            {
                outcomes.Add(await TryDumpAsync(crashed));
                await store.BackUpAsync(crashed);
                Assert.Equal(current, await TryDumpAsync(crashed));
            }

            Assert.True(outcomes.SetEquals([previous, current]));
            previous = current;
        }
    }

    [Fact]
    public async Task A_crash_at_any_IO_of_a_restore_leaves_no_store_that_opens_with_less_and_it_can_be_run_again()
    {
        await using var store = await _disk.OpenAsync();
        await FillAsync(store, 100, "value");
        await store.BackUpAsync(_backup);
        var (target, random, whole, refused) = (new SimulatedDisk(), new Random(1), await store.DumpAsync(), 0);
        List<SimulatedDisk> crashes = [];
        target.Before = _ => crashes.AddRange([target.AfterKill(), target.AfterPowerLoss(random)]);
        await _backup.RestoreAsync(target);

        foreach (var crashed in crashes.Append(target.AfterPowerLoss(random)).Where(crashed => crashed.Names.Count > 0))
        {
            if (await Xunit.Record.ExceptionAsync(crashed.DumpAsync) is { } failure)
            {
                Assert.Contains("was interrupted", failure.Message);
                refused++;
                await _backup.RestoreAsync(crashed);
            }

            Assert.Contains("restored", crashed.Names);
            Assert.Equal(whole, await crashed.DumpAsync());
        }

        Assert.InRange(refused, 20, crashes.Count);
    }

    [Fact]
    public async Task No_version_from_after_a_backup_is_met_again_in_what_is_restored()
    {
        List<F2Version> later = [];
        for (var run = 0; run < 20; run++)
        {
            await using var store = await _disk.OpenAsync();
            later.Add(await store.PutAsync("key", $"run {run}"));
            await (run == 0 ? store.BackUpAsync(_backup) : Task.CompletedTask);
        }

        await using var restored = await (await _backup.RestoreAsync()).OpenAsync();

        Assert.Equal(later[0], (await restored.GetAsync("key".Utf8())).Version);
        Assert.True((await restored.PutAsync("key", "new")).Value > later.Max(version => version.Value));
    }

    [Fact]
    public async Task A_backup_is_continued_by_its_restored_store_and_by_no_store_with_another_history()
    {
        await using (var store = await _disk.OpenAsync(Tiny.Manual))
        {
            await FillAsync(store, 20, "shared");
            await store.BackUpAsync(_backup);
        }

        await using var restored = await (await _backup.RestoreAsync()).OpenAsync(Tiny.Manual);
        await FillAsync(restored, 20, "restored");
        await restored.BackUpAsync(_backup);
        var before = _backup.Fingerprint();

        await using var original = await _disk.OpenAsync(Tiny.Manual);
        await using var stranger = await new SimulatedDisk().OpenAsync();
        Assert.Contains("is of a later state", await RefusalAsync(original));
        await FillAsync(original, 100, "original");
        Assert.Contains("went another way", await RefusalAsync(original));
        Assert.Contains("is of another store", await RefusalAsync(stranger));
        Assert.Equal(before, _backup.Fingerprint());
        Assert.Equal(await restored.DumpAsync(), await (await _backup.RestoreAsync()).DumpAsync());

        async Task<string> RefusalAsync(F2Store store) =>
            (await Assert.ThrowsAsync<F2StorageException>(() => store.BackUpAsync(_backup))).Message;
    }

    [Fact]
    public async Task A_backup_is_not_continued_once_a_file_of_it_is_gone()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        await FillAsync(store, 100, "value");
        await store.BackUpAsync(_backup);
        _backup.Replace(FileFamily.Hot.NameOf(2), null);

        Assert.Contains(
            FileFamily.Hot.NameOf(2),
            (await Assert.ThrowsAsync<F2StorageException>(() => store.BackUpAsync(_backup))).Message
        );
    }

    [Fact]
    public async Task A_backup_that_fails_or_is_cancelled_leaves_the_one_before_and_pins_nothing()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        await FillAsync(store, 100, "good");
        await store.BackUpAsync(_backup);
        var good = await store.DumpAsync();
        await FillAsync(store, 300, "later");

        _disk.OnTheWire = (io, bytes) =>
        {
            bytes[bytes.Length / 2] ^= (byte)(io.Is(IoKind.Read, FileFamily.Hot) ? 1 : 0);
            return bytes.Length;
        };
        Assert.Equal(
            F2StorageError.Damaged,
            (await Assert.ThrowsAsync<F2StorageException>(() => store.BackUpAsync(_backup))).Error
        );
        (_disk.OnTheWire, _backup.CapacityBytes) = (null, 120_000);
        Assert.Equal(
            F2StorageError.DiskFull,
            (await Assert.ThrowsAsync<F2StorageException>(() => store.BackUpAsync(_backup))).Error
        );
        using var cancellation = new CancellationTokenSource();
        (_backup.CapacityBytes, _backup.Before) = (long.MaxValue, _ => cancellation.Cancel());
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => store.BackUpAsync(_backup, cancellation.Token));

        Assert.Equal(good, await (await _backup.RestoreAsync()).DumpAsync());
        await store.CompactAsync();
        Assert.InRange(FileFamily.Hot.NumbersIn(_disk.Names).Count, 0, 1);
        Assert.Single(FileFamily.Index.NumbersIn(_disk.Names));
    }

    [Fact]
    public async Task A_killed_store_is_backed_up_with_its_journal_and_no_damaged_file_of_the_backup_is_restored()
    {
        var sample = await SampleStore.CreateAsync();
        var before = sample.Disk.Fingerprint();
        using (var closed = await ClosedStore.OpenAsync(sample.Disk.Mount()))
        using (var pending = new PendingBackup(_backup.Mount()))
        {
            await closed.BackUpAsync(pending, progress: null, default);
        }

        Assert.Equal(before, sample.Disk.Fingerprint());
        await using var restored = await (await _backup.RestoreAsync()).OpenAsync();
        Assert.Empty(await sample.CheckAsync(restored));

        foreach (var name in _backup.Names.Where(name => name != "backup.f2"))
        {
            var (damaged, target) = (_backup.AfterKill(), new SimulatedDisk());
            damaged.Replace(name, new byte[damaged.Contents(name).Length]);
            if (!damaged.Contents(name).SequenceEqual(_backup.Contents(name)))
            {
                Assert.Equal(
                    F2StorageError.Damaged,
                    (await Assert.ThrowsAsync<F2StorageException>(() => damaged.RestoreAsync(target))).Error
                );
                Assert.DoesNotContain("manifest.f2", target.Names);
            }
        }
    }

    [Fact]
    public async Task On_real_directories_nothing_that_is_there_is_replaced_and_a_backup_does_not_open_as_a_store()
    {
        using var root = new TempDirectory();
        await using var store = await F2Store.OpenAsync(new F2StoreOptions { DataDirectory = root["data"] });
        await FillAsync(store, 100, "value");
        var result = await store.BackupAsync(root["my bäckup"]);
        await F2Store.RestoreAsync(root["my bäckup"], root["restored"]);
        await File.WriteAllTextAsync(
            Path.Combine(Directory.CreateDirectory(root["letters"]).FullName, "letter.txt"),
            "Dear"
        );
        var before = Fingerprints();

        Assert.Equal(root["my bäckup"], result.Directory);
        Assert.Equal(F2StorageError.Occupied, await ErrorAsync(() => store.BackupAsync(root["letters"])));
        Assert.Equal(F2StorageError.Occupied, await ErrorAsync(() => store.BackupAsync(root["restored"])));
        Assert.Equal(F2StorageError.Occupied, await ErrorAsync(() => store.BackupAsync(root["data"])));
        Assert.Equal(
            F2StorageError.Occupied,
            await ErrorAsync(() => F2Store.RestoreAsync(root["my bäckup"], root["restored"]))
        );
        Assert.Equal(
            F2StorageError.Occupied,
            await ErrorAsync(() => F2Store.OpenAsync(new F2StoreOptions { DataDirectory = root["my bäckup"] }))
        );
        Assert.Equal(
            F2StorageError.NotFound,
            await ErrorAsync(() => F2Store.RestoreAsync(root["letters"], root["new"]))
        );
        Assert.Equal(
            F2StorageError.NotFound,
            await ErrorAsync(() => F2Store.RestoreAsync(root["restored"], root["new"]))
        );
        Assert.Equal(before, Fingerprints());
        Assert.False(Directory.Exists(root["new"]));
        await using var restored = await F2Store.OpenAsync(new F2StoreOptions { DataDirectory = root["restored"] });
        Assert.Equal(await store.DumpAsync(), await restored.DumpAsync());

        string Fingerprints() =>
            TempDirectory.Fingerprint(root["my bäckup"])
            + TempDirectory.Fingerprint(root["restored"])
            + TempDirectory.Fingerprint(root["letters"]);

        static async Task<F2StorageError> ErrorAsync(Func<Task> call) =>
            (await Assert.ThrowsAsync<F2StorageException>(call)).Error;
    }

    private static Task<F2Version[]> FillAsync(F2Store store, int keys, string value) =>
        Task.WhenAll(Enumerable.Range(0, keys).Select(key => store.PutAsync($"key {key}", value.PadRight(500, '.'))));

    /// <summary>Null if the directory says that it has no backup.</summary>
    private static async Task<string?> TryDumpAsync(SimulatedDisk backup)
    {
        try
        {
            return await (await backup.RestoreAsync()).DumpAsync();
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.NotFound)
        {
            return null;
        }
    }
}
