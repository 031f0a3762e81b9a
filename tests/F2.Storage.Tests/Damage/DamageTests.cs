using F2.Storage.Io;

namespace F2.Storage.Tests.Damage;

public class DamageTests
{
    public static TheoryData<string> FileKinds => ["manifest", "index", "journal", "hot", "cold", "chunks"];

    [Theory]
    [MemberData(nameof(FileKinds))]
    public async Task Flipped_bytes_give_the_right_value_or_an_error_that_names_the_place(string kind)
    {
        var (random, noticed, trials) = (
            new Random(TestSettings.Get("F2_SEED", 0)),
            0,
            TestSettings.Get("F2_DAMAGE_TRIALS", 60)
        );
        foreach (var hashMask in new[] { ulong.MaxValue, Tiny.ManyCollisions })
        {
            var sample = await SampleStore.CreateAsync(hashMask);
            var names = NamesOf(sample, kind);
            for (var trial = 0; trial < trials; trial++)
            {
                var (disk, name) = (sample.Disk.AfterKill(), names[random.Next(names.Count)]);
                var bytes = disk.Contents(name);

                // Most bytes of some files are padding, so the flip is moved to where something is stored.
                var offset = random.Next(bytes.Length);
                offset =
                    trial % 4 == 0
                        ? offset
                        : Math.Max(0, bytes.AsSpan(0, offset).LastIndexOfAnyExcept((byte)0) - random.Next(60));
                if (trial % 5 == 0)
                {
                    random.NextBytes(bytes.AsSpan(offset / 512 * 512, 512));
                    disk.Replace(name, bytes);
                }
                else
                {
                    Flip.Byte(disk, name, offset);
                }

                noticed += await IsNoticedAsync(sample, disk, kind, hashMask, $"trial {trial}, {name} at {offset}")
                    ? 1
                    : 0;
            }
        }

        Assert.True(noticed > trials / 4, $"Only {noticed} flips hit anything.");
    }

    [Theory]
    [MemberData(nameof(FileKinds))]
    public async Task A_file_that_is_cut_short_or_removed_is_never_taken_for_less_data(string kind)
    {
        var (sample, noticed) = (await SampleStore.CreateAsync(), 0);
        foreach (var name in NamesOf(sample, kind))
        {
            var bytes = sample.Disk.Contents(name);
            foreach (
                var rest in new[]
                {
                    null,
                    [],
                    bytes[..100],
                    bytes[..(bytes.Length / 2)],
                    bytes[..^Disk.BlockBytes],
                    bytes[..^1],
                }
            )
            {
                var disk = sample.Disk.AfterKill();
                disk.Replace(name, rest);
                noticed += await IsNoticedAsync(sample, disk, kind, ulong.MaxValue, $"{name} with {rest?.Length} bytes")
                    ? 1
                    : 0;
            }
        }

        Assert.True(noticed >= 6);
    }

    [Theory]
    [InlineData("hot value of 71.", 0, 71)]
    [InlineData("hot value of 71.", -20, 71)]
    [InlineData("cold value of 101.", 0, 101)]
    [InlineData("cold value of 101.", -20, 101)]
    public async Task One_damaged_record_fails_its_own_key_alone_until_that_is_written_again(
        string text,
        int distance,
        int key
    )
    {
        var (sample, logger) = (await SampleStore.CreateAsync(), new RecordingLogger());
        var name = Flip.Text(sample.Disk, text, distance);
        for (var run = 0; run < 3; run++)
        {
            await using var store = await sample.Disk.OpenAsync(Tiny.Manual, logger: logger);
            var (failed, error) = Assert.Single(await sample.CheckAsync(store));
            Assert.Equal(key, failed);
            Assert.Contains(name, error.Message);
            await store.CompactAsync();
            await store.CompactColdLogAsync();
        }

        Assert.Contains(logger.Problems, problem =>
            problem.Contains("Compaction passed damaged data") && problem.Contains(name)
        );
        await using var repaired = await sample.Disk.OpenAsync(Tiny.Manual);
        await Assert.ThrowsAsync<F2StorageException>(() =>
            repaired.TryUpsertAsync(SampleStore.KeyOf(key), default, F2Version.None).AsTask()
        );
        await repaired.PutAsync($"key {key}", "again");
        await repaired.CompactAsync();
        Assert.Equal("again", await repaired.GetAsync($"key {key}"));
        await repaired.DeleteAsync(SampleStore.KeyOf(key));
        await repaired.CompactAsync();
        await repaired.CompactColdLogAsync();
        Assert.Null(await repaired.GetAsync($"key {key}"));
    }

    [Fact]
    public async Task A_delete_removes_an_entry_that_could_not_be_read_when_its_successor_came()
    {
        var disk = new SimulatedDisk();
        await using (var first = await disk.OpenAsync(Tiny.Manual))
        {
            await first.PutAsync("key", "first");
            await first.CompactAsync();
        }

        await using var store = await disk.OpenAsync(Tiny.Manual);
        await store.PutAsync("key", "second");
        disk.OnTheWire = (io, bytes) =>
        {
            bytes[0] ^= (byte)(io.Is(IoKind.Read, FileFamily.Cold) ? 1 : 0);
            return bytes.Length;
        };
        await store.CompactHotLogAsync();
        disk.OnTheWire = null;

        await store.DeleteAsync("key".Utf8());
        await store.CompactHotLogAsync();
        Assert.Null(await store.GetAsync("key"));
    }

    private static List<string> NamesOf(SampleStore sample, string kind) =>
        sample.Disk.Names.FindAll(name => name.StartsWith(kind, StringComparison.Ordinal));

    private static string Fingerprint(SimulatedDisk disk) =>
        string.Concat(disk.Names.Select(name => name + Convert.ToBase64String(disk.Contents(name))));

    private static async Task<bool> IsNoticedAsync(
        SampleStore sample,
        SimulatedDisk disk,
        string kind,
        ulong hashMask,
        string damage
    )
    {
        try
        {
            return await CheckAsync(sample, disk, kind, hashMask).WaitAsync(Gate.Patience);
        }
        catch (Exception exception)
        {
            throw new InvalidOperationException(
                $"Seed {TestSettings.Get("F2_SEED", 0)} failed with {damage}.",
                exception
            );
        }
    }

    private static async Task<bool> CheckAsync(SampleStore sample, SimulatedDisk disk, string kind, ulong hashMask)
    {
        var (before, sizing) = (Fingerprint(disk), Tiny.Manual with { HashMask = hashMask });
        F2Store opened;
        try
        {
            opened = await disk.OpenAsync(sizing);
        }
        catch (F2StorageException exception)
        {
            AssertNamesThePlace(exception);
            Assert.Equal(before, Fingerprint(disk));
            return true;
        }

        var noticed = false;
        for (var run = 0; run < 2; run++)
        {
            await using var store = run == 0 ? opened : await disk.OpenAsync(sizing);
            var errors = await sample.CheckAsync(store);
            Assert.All(errors.Values, AssertNamesThePlace);
            Assert.True(errors.Count < SampleStore.Keys / 2);
            Assert.True(await sample.CheckScanAsync(store, errors.Keys) is F2StorageException or null);
            noticed |= errors.Count > 0;

            await store.CompactAsync();
            await store.CompactColdLogAsync();
            Assert.InRange(store.Engine.Tiers.Memory.PeakBytes, 0, 1 << 20);
        }

        return noticed;

        void AssertNamesThePlace(F2StorageException exception)
        {
            Assert.Equal(F2StorageError.Damaged, exception.Error);
            Assert.Matches($@"{kind}[-0-9]*\.f2' is damaged at offset \d+", exception.Message);
        }
    }
}
