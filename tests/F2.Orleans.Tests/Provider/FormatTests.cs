using System.IO.Compression;
using F2.Orleans.Records;
using F2.Storage;
using F2.TestProcess;

namespace F2.Orleans.Tests.Provider;

/// <summary>Stores that releases wrote. A fixture is never written again: a new format gets a new one.</summary>
public class FormatTests
{
    [Theory]
    [InlineData("format-1.zip")]
    [InlineData("format-1-without-cluster-record.zip")]
    [InlineData("backup-1.zip")]
    [InlineData("format-2.zip")]
    [InlineData("backup-2.zip")]
    [InlineData("format-3.zip")]
    [InlineData("backup-3.zip")]
    public async Task A_store_or_backup_of_each_released_format_opens_whole_and_takes_writes(string fixture)
    {
        using var directory = new TempDirectory();
        await ZipFile.ExtractToDirectoryAsync(
            Path.Combine(ChildProcess.RepositoryRoot, "tests/F2.Orleans.Tests/Fixtures", fixture),
            directory.Path
        );
        var expected = await File.ReadAllLinesAsync(directory[Fixture.Contents]);
        Assert.Equal(Fixture.Grains, expected.Length);
        var isBackup = fixture.StartsWith("backup", StringComparison.Ordinal);
        await (isBackup ? F2Store.RestoreAsync(directory.Path, directory["restored"]) : Task.CompletedTask);

        await using var silo = await TestSilo.StartAsync(isBackup ? directory["restored"] : directory.Path);
        for (var key = 0; key < expected.Length; key++)
        {
            var (count, etag) = await silo.Client.GetGrain<ITallyGrain>(key).Read();
            Assert.Equal(expected[key], $"{key} {count} {etag}");
            Assert.Equal(count + 1, (await silo.Client.GetGrain<ITallyGrain>(key).Increment(10)).Count);
        }

        Assert.True(
            silo.Storage.GetStatistics()
                is { HotLogMemoryReads: > 50, HotLogDiskReads: > 50, ColdLogReads: > 50, MissedReads: > 10 }
        );
        Assert.Contains(silo.Log.Entries, entry => entry.Text.Contains("replaying 9", StringComparison.Ordinal));
        if (fixture.Contains('3', StringComparison.Ordinal))
        {
            await AssertRemindersAndDeadlineAsync(silo.Storage);
        }
    }

    [Theory]
    [InlineData("02")]
    [InlineData("820102030405060708")]
    public async Task The_stored_form_of_a_state_that_was_cleared_while_moving_in_reads_as_absent(string value)
    {
        using var directory = new TempDirectory();
        await using var silo = await TestSilo.StartAsync(directory.Path);
        var grain = silo.Client.GetGrain<INoteGrain>("a");

        await silo.Store.UpsertAsync(GrainKey.Encode(grain.GetGrainId(), "note"), Convert.FromHexString(value));

        Assert.True(await grain.Read() is { Exists: false, ETag: null });
    }

    private static async Task AssertRemindersAndDeadlineAsync(F2GrainStorage storage)
    {
        var expiring = await storage.ListStatesAsync(Fixture.RemindedGrain.Type).SingleAsync();
        Assert.Equal((Fixture.ExpiringState, 2126), (expiring.StateName, expiring.ExpiresAt?.Year));

        Assert.Equal(Fixture.Reminders, (await storage.Reminders.ReadRangeAsync(0, 0)).Count);
        for (var number = 0; number < Fixture.Reminders; number++)
        {
            var found = await storage.Reminders.ReadAsync(Fixture.RemindedGrain, $"é {number}");
            Assert.Equal(
                ("2200-01-02T03:04:05.0000000Z", 1.0 + number),
                ($"{found!.StartAt:O}", found.Period.TotalDays)
            );
        }
    }
}
