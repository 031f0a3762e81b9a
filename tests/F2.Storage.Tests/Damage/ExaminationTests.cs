using F2.Storage.Inspection;
using F2.Storage.Io;

namespace F2.Storage.Tests.Damage;

/// <summary>What <c>f2 verify</c> and <c>f2 salvage</c> rest on.</summary>
public class ExaminationTests
{
    [Theory]
    [InlineData(ulong.MaxValue)]
    [InlineData(Tiny.ManyCollisions)]
    public async Task Whatever_is_damaged_nothing_is_written_and_no_wrong_or_missing_value_goes_unreported(
        ulong hashMask
    )
    {
        var sample = await SampleStore.CreateAsync(hashMask);
        var (random, named, madeGood) = (new Random(TestSettings.Get("F2_SEED", 0)), 0, 0);
        Assert.True((await ExamineAsync(sample, sample.Disk.AfterKill(), hashMask)).IsSound);

        foreach (var name in sample.Disk.Names.Where(name => name != "manifest.f2"))
        {
            for (var variant = 0; variant < 12; variant++)
            {
                var (disk, bytes) = (sample.Disk.AfterKill(), sample.Disk.Contents(name));
                var at = random.Next(bytes.Length);
                switch (variant)
                {
                    case 0:
                        disk.Replace(name, null);
                        break;
                    case 1:
                        disk.Replace(name, bytes[..at]);
                        break;
                    case 2:
                        disk.AfterRead = io =>
                            io.Name == name && io.Offset <= at && at < io.Offset + io.Length
                                ? throw new IOException("Input/output error", 5)
                                : Task.CompletedTask;
                        break;
                    default:
                        Flip.Byte(disk, name, at);
                        break;
                }

                var examination = await ExamineAsync(sample, disk, hashMask);
                named += examination.Lost.Count;
                madeGood += examination is { IsSound: false, IsComplete: true } ? 1 : 0;
            }
        }

        Assert.True(named > 100 && madeGood > 10, $"{named} keys were named, and {madeGood} stores were whole.");
    }

    [Fact]
    public async Task A_damaged_value_costs_its_key_alone_which_is_named_with_the_value_before()
    {
        var sample = await SampleStore.CreateAsync();
        var file = Flip.Text(sample.Disk, "hot value of 22.", distance: 30);

        await using var store = await ReadOnlyStore.OpenAsync(sample.Disk.Mount(), isForgiving: true);
        var examination = new Examination(store);
        await examination.RunAsync(_ => default, null, default);

        Assert.Equal(file, Assert.Single(examination.Places).File);
        var lost = Assert.Single(examination.Lost);
        Assert.Equal(SampleStore.KeyOf(22), lost.Key);
        Assert.Equal("cold value of 22.".PadRight(90, '-').Utf8(), await lost.ReadOlderValueAsync());
    }

    [Theory]
    [InlineData("index-")]
    [InlineData("manifest")]
    public async Task A_damaged_snapshot_and_a_wrong_byte_in_the_manifest_cost_nothing(string file)
    {
        var sample = await SampleStore.CreateAsync();
        Flip.Byte(sample.Disk, sample.Disk.Names.Single(name => name.StartsWith(file, StringComparison.Ordinal)), 37);

        await Assert.ThrowsAsync<F2StorageException>(() => ReadOnlyStore.OpenAsync(sample.Disk.Mount()));
        Assert.True(await ExamineAsync(sample, sample.Disk, ulong.MaxValue) is { IsSound: false, IsComplete: true });
    }

    [Fact]
    public async Task A_rebuilt_index_that_brings_deleted_keys_back_says_so()
    {
        var disk = new SimulatedDisk();
        await using (var store = await disk.OpenAsync(Tiny.Manual))
        {
            await store.PutAsync("key", "value");
            await store.CompactHotLogAsync();
            await store.DeleteAsync("key".Utf8());
            await store.CompactHotLogAsync();
        }

        disk.Replace(FileFamily.Index.NameOf(FileFamily.Index.NumbersIn(disk.Names).Single()), null);
        await using var rebuilt = await ReadOnlyStore.OpenAsync(disk.Mount(), isForgiving: true);

        Assert.Contains("1 deleted keys", Assert.Single(rebuilt.Problems).Consequence);
    }

    [Fact]
    public async Task The_writes_after_a_damaged_journal_group_are_kept()
    {
        var sample = await SampleStore.CreateAsync();
        var (file, offset) = FileFamily
            .Journal.NumbersIn(sample.Disk.Names)
            .Select(FileFamily.Journal.NameOf)
            .Select(name => (name, sample.Disk.Contents(name).AsSpan().IndexOf("journaled value of 2."u8)))
            .First(found => found.Item2 >= 0);
        Flip.Byte(sample.Disk, file, offset);

        await using var store = await ReadOnlyStore.OpenAsync(sample.Disk.Mount(), isForgiving: true);

        Assert.Contains("last writes are lost", Assert.Single(store.Problems).Consequence);
        Assert.Equal(sample.Expected(9).Version, (await store.ReadAsync(SampleStore.KeyOf(9)))!.Version);
    }

    private static async Task<Examination> ExamineAsync(SampleStore sample, SimulatedDisk disk, ulong hashMask)
    {
        disk.Before = io => Assert.Fail($"{io} changes the store.");
        await using var store = await ReadOnlyStore.OpenAsync(disk.Mount(), isForgiving: true, hashMask);
        var (examination, read) = (new Examination(store), new Dictionary<string, F2Record>());
        await examination.RunAsync(
            record =>
            {
                read.Add(Convert.ToHexString(record.Key.Span), record);
                return default;
            },
            null,
            default
        );

        for (
            var key = 0;
            key < SampleStore.Keys && store.Problems.TrueForAll(problem => problem.Consequence is null);
            key++
        )
        {
            var ((value, version), found) = (
                sample.Expected(key),
                read.GetValueOrDefault(Convert.ToHexString(SampleStore.KeyOf(key)))
            );
            Assert.True(
                found is null || (found.Version == version && found.Value.Span.SequenceEqual(value)),
                $"Key {key} was misread."
            );
            Assert.True(
                found is not null || !version.Exists || examination.Loss is not null,
                $"Key {key} is missing without a word."
            );
            var isListed = examination.Lost.Any(lost => lost.Key.SequenceEqual(SampleStore.KeyOf(key)));
            Assert.False(found is not null && isListed, $"Key {key} was both read and listed as lost.");

            // These have records in two logs, of which one is whole.
            Assert.True(
                found is not null || !version.Exists || isListed || key is < 20 or >= 80,
                $"Key {key} is lost and not listed."
            );
        }

        return examination;
    }
}
