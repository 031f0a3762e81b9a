using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.LocalFiles;

namespace F2.Storage.Tests.Parts;

/// <summary>Renames and deletions that fail, as they do on Windows while a scanner has the file open.</summary>
public sealed class ScannerTests : IDisposable
{
    private static readonly ScannerRetry AsOnWindows = new(isWindows: true, sleep: _ => { });

    private readonly TempDirectory _root = new();
    private readonly FaultyDirectory _directory;

    public ScannerTests() => _directory = new FaultyDirectory(_root["store"]);

    private static IOException SharingViolation => new("The file is in use.", unchecked((int)0x8007_0020));

    public void Dispose()
    {
        _directory.Dispose();
        _root.Dispose();
    }

    [Theory]
    [InlineData("rename")]
    [InlineData("delete")]
    [InlineData("open")]
    public async Task A_call_that_a_scanner_holds_up_for_a_moment_is_made_again(string heldUp)
    {
        await using var store = await OpenAsync();
        await store.PutAsync("key", "first");
        await store.CheckpointAsync();
        await store.PutAsync("key", "second");
        var attempts = 0;
        _directory.Before = (call, _) =>
            FaultyDirectory.ThrowIf(
                call == heldUp && Interlocked.Increment(ref attempts) <= 4,
                attempts % 2 == 0 ? SharingViolation : new UnauthorizedAccessException()
            );

        await store.CheckpointAsync();

        Assert.True(attempts > 4);
    }

    [Theory]
    [InlineData(unchecked((int)0x8007_0020))]
    [InlineData(unchecked((int)0x8007_0005))]
    [InlineData(28)]
    [InlineData(5)]
    public async Task A_rename_over_the_manifest_that_keeps_failing_fails_only_its_checkpoint(int error)
    {
        await using (var store = await OpenAsync())
        {
            await store.PutAsync("before", "value");
            _directory.Before = (call, _) => FaultyDirectory.ThrowIf(call == "rename", new IOException("No.", error));
            var failure = await Assert.ThrowsAsync<F2StorageException>(() => store.CheckpointAsync());
            Assert.NotEqual(F2StorageError.StoreFailed, failure.Error);
            await store.PutAsync("after", "value");

            // Closing fails to take its checkpoint too, so the old manifest and the journal must suffice.
        }

        await using var reopened = await F2Store.OpenAsync(new() { DataDirectory = _directory.Path });
        Assert.Equal("value", await reopened.GetAsync("before"));
        Assert.Equal("value", await reopened.GetAsync("after"));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_rename_whose_outcome_is_unknown_stops_the_store_before_it_deletes_anything(bool wasMade)
    {
        await using (var store = await OpenAsync())
        {
            await store.PutAsync("key", "value");
            _directory.AfterRename = () => throw FaultyDirectory.IoError;
            _directory.Before = (call, _) =>
            {
                if (call == "rename" && !wasMade)
                {
                    File.Delete(_directory.PathOf(ManifestFile.NextName));
                }
            };

            var failure = await Assert.ThrowsAsync<F2StorageException>(() => store.CheckpointAsync());
            Assert.Equal(F2StorageError.StoreFailed, failure.Error);
        }

        await using var reopened = await F2Store.OpenAsync(new() { DataDirectory = _directory.Path });
        Assert.Equal("value", await reopened.GetAsync("key"));
    }

    [Fact]
    public async Task A_backup_whose_root_is_held_can_be_committed_once_it_is_let_go()
    {
        await using var store = await new SimulatedDisk().OpenAsync();
        await store.PutAsync("key", "value");
        using (var backup = new PendingBackup(_directory.Mount(retry: AsOnWindows)))
        {
            await store.Engine.Backup.StageAsync(backup, afterCut: null, default);
            _directory.Before = (call, _) => FaultyDirectory.ThrowIf(call == "rename", SharingViolation);
            await Assert.ThrowsAsync<F2StorageException>(backup.CommitAsync);
            _directory.Before = null;
            await backup.CommitAsync();
        }

        await F2Store.RestoreAsync(_directory.Path, _root["restored"]);
        await using var restored = await F2Store.OpenAsync(new() { DataDirectory = _root["restored"] });
        Assert.Equal("value", await restored.GetAsync("key"));
    }

    [Fact]
    public async Task A_real_reader_of_the_manifest_costs_a_checkpoint_at_most()
    {
        await using var store = await F2Store.OpenAsync(new() { DataDirectory = _root["real"] });
        await store.PutAsync("key", "value");
        using (File.Open(_root[$"real/{ManifestFile.Name}"], FileMode.Open, FileAccess.Read, FileShare.ReadWrite))
        {
            var failure = await Xunit.Record.ExceptionAsync(() => store.CheckpointAsync());
            var isRefused = failure is F2StorageException { Error: F2StorageError.IoFailure };
            Assert.Equal(OperatingSystem.IsWindows(), isRefused);
            await store.PutAsync("key", "while it is open");
        }

        await store.CheckpointAsync();
    }

    [Fact]
    public void Only_what_a_scanner_can_cause_is_tried_again()
    {
        var elsewhere = new ScannerRetry(isWindows: false, sleep: _ => Assert.Fail("It waited."));
        var windows = new ScannerRetry(isWindows: true, sleep: _ => Assert.Fail("It waited."));

        Assert.Throws<UnauthorizedAccessException>(() => elsewhere.Run(() => throw new UnauthorizedAccessException()));
        Assert.Throws<FileNotFoundException>(() => windows.Run(() => throw new FileNotFoundException()));
    }

    private Task<F2Store> OpenAsync() =>
        F2Store.OpenAsync(_directory.Mount(retry: AsOnWindows), new() { DataDirectory = _directory.Path }, Tiny.Manual);
}
