using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Tests.Parts;

namespace F2.Storage.Tests.Store;

/// <summary>Writes to a deleted file still succeed, so a store has to look whether its files are still there.</summary>
public sealed class LostDirectoryTests : IDisposable
{
    private readonly TempDirectory _root = new();
    private readonly RecordingLogger _log = new();

    private string Data => _root["data"];

    public void Dispose() => _root.Dispose();

    [LinuxTheory]
    [InlineData("deleted")]
    [InlineData("renamed")]
    [InlineData("replaced by a copy")]
    [InlineData("emptied")]
    public async Task Writes_fail_once_the_directory_is(string fate)
    {
        await using var store = await OpenFilledAsync();
        switch (fate)
        {
            case "deleted":
                Directory.Delete(Data, recursive: true);
                break;
            case "renamed":
                Directory.Move(Data, _root["moved"]);
                break;
            case "replaced by a copy":
                Directory.Move(Data, _root["moved"]);
                TempDirectory.Copy(_root["moved"], Data);
                break;
            default:
                Array.ForEach(Directory.GetFiles(Data), File.Delete);
                break;
        }

        await AssertFailsAsync(store, Data);
    }

    [LinuxTheory]
    [InlineData("lock", "deleted")]
    [InlineData("lock", "replaced")]
    [InlineData("manifest.f2", "deleted")]
    [InlineData("manifest.f2", "replaced")]
    [InlineData("manifest.f2", "overwritten")]
    [InlineData("journal-*", "deleted")]
    [InlineData("journal-*", "replaced")]
    [InlineData("journal-*", "emptied")]
    [InlineData("cold-*", "deleted")]
    [InlineData("index-*", "deleted")]
    public async Task Writes_fail_once_a_file_is(string pattern, string fate)
    {
        await using var store = await OpenFilledAsync();
        var path = Directory.GetFiles(Data, pattern).Max(StringComparer.Ordinal)!;
        var length = new FileInfo(path).Length;
        switch (fate)
        {
            case "deleted":
                File.Delete(path);
                break;
            case "replaced":
                await File.WriteAllBytesAsync(_root["other"], new byte[length]);
                File.Move(_root["other"], path, overwrite: true);
                break;
            default:
                using (var file = new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite))
                {
                    file.Write(new byte[length]);
                    file.SetLength(fate == "emptied" ? 0 : length);
                }

                break;
        }

        await AssertFailsAsync(store, path);
    }

    [LinuxTheory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_store_that_took_the_place_of_the_old_one_is_never_written_to(bool isSameDirectory)
    {
        await (await OpenAsync(_root["other"])).DisposeAsync();
        await using var store = await OpenFilledAsync();
        if (isSameDirectory)
        {
            Array.ForEach(Directory.GetFiles(Data), File.Delete);
            TempDirectory.Copy(_root["other"], Data);
        }
        else
        {
            Directory.Move(Data, _root["moved"]);
            Directory.Move(_root["other"], Data);
        }

        var before = TempDirectory.Fingerprint(Data);
        Assert.Throws<F2StorageException>(() => store.Engine.Disk.TryDiscard(ManifestFile.Name, Disk.BlockBytes));
        await Assert.ThrowsAsync<F2StorageException>(() => store.CheckpointAsync());
        await store.DisposeAsync();
        Assert.Equal(before, TempDirectory.Fingerprint(Data));
    }

    [LinuxFact]
    public async Task Deleting_the_lock_file_lets_no_second_store_or_reader_in()
    {
        await using var store = await OpenFilledAsync();
        File.Delete(Path.Combine(Data, LocalFileSystem.LockName));

        var second = await Assert.ThrowsAsync<F2StorageException>(() => OpenAsync(Data));
        var reader = Assert.Throws<F2StorageException>(() => new ReadOnlyFileSystem(Data));

        Assert.Equal(F2StorageError.DirectoryInUse, second.Error);
        Assert.Equal(F2StorageError.DirectoryInUse, reader.Error);
    }

    [Fact]
    public async Task A_backup_that_loses_a_file_before_its_commit_is_not_reported_as_made()
    {
        await using var store = await OpenFilledAsync();
        using var backup = await store.Engine.Backup.OpenAsync(_root["backup"]);
        await store.Engine.Backup.StageAsync(backup, afterCut: null, default);
        File.Delete(Directory.GetFiles(_root["backup"], "cold-*")[0]);

        var failure = await Assert.ThrowsAsync<F2StorageException>(backup.CommitAsync);

        Assert.Contains("was deleted", failure.Message);
        Assert.False(File.Exists(Path.Combine(_root["backup"], ManifestFile.BackupName)));
    }

    [Fact]
    public async Task An_error_of_the_check_itself_is_logged_and_fails_nothing()
    {
        var directory = new FaultyDirectory(Data);
        var options = new F2StoreOptions { DataDirectory = Data, Logger = _log };
        await using var store = await F2Store.OpenAsync(directory.Mount(), options, Tiny.Manual);

        directory.Before = (call, _) => FaultyDirectory.ThrowIf(call == "status", FaultyDirectory.IoError);
        await Gate.UntilAsync(() => _log.Problems.Any(problem => problem.Contains("could not be checked")));
        await store.PutAsync("key", "value");
        directory.Before = null;

        await store.CheckpointAsync();
        Assert.Null(store.Engine.Disk.Failure);
    }

    [Fact]
    public async Task An_error_of_the_check_just_before_a_commit_fails_only_that_checkpoint()
    {
        var directory = new FaultyDirectory(Data);
        await using var store = await F2Store.OpenAsync(directory.Mount(), new() { DataDirectory = Data }, Tiny.Manual);
        var isCommitting = false;
        directory.Before = (call, name) =>
        {
            isCommitting |= call == "sync" && name == ManifestFile.NextName;
            FaultyDirectory.ThrowIf(isCommitting && call == "status", FaultyDirectory.IoError);
        };

        await Assert.ThrowsAsync<F2StorageException>(() => store.CheckpointAsync());
        directory.Before = null;

        Assert.Null(store.Engine.Disk.Failure);
        await store.CheckpointAsync();
    }

    [Theory]
    [InlineData("reserve-0000000001.f2")]
    [InlineData(ManifestFile.NextName)]
    [InlineData(NewDirectory.RestoredMark)]
    public void A_file_that_holds_no_data_may_be_deleted(string name)
    {
        using var files = new LocalFileSystem(Data, F2IoBackend.Portable);
        files.Open(name, create: true).Dispose();

        File.Delete(Path.Combine(Data, name));

        Assert.Null(files.FindLoss(files.NeededNames()));
    }

    [Fact]
    public async Task Nothing_that_a_store_does_to_its_own_files_passes_for_a_loss()
    {
        var files = new FaultyDirectory(Data).Mount(descriptors: 8);
        await using var store = await F2Store.OpenAsync(files, new() { DataDirectory = Data }, Tiny.Sizing);
        var writing = Task.WhenAll(Enumerable.Range(0, 8).Select(WriteAsync));

        while (!writing.IsCompleted)
        {
            Assert.Null(files.FindLoss(files.NeededNames()));
            await Task.Delay(1);
        }

        await writing;
        Assert.True(store.GetStatistics().HotColdCompactions > 0);

        async Task WriteAsync(int writer)
        {
            for (var i = 0; i < 150; i++)
            {
                await store.PutAsync($"{writer} {i % 20}", new string('x', 500));
            }
        }
    }

    private Task<F2Store> OpenAsync(string directory) =>
        F2Store.OpenAsync(
            new()
            {
                DataDirectory = directory,
                MemoryBudgetBytes = 16 << 20,
                Logger = _log,
            }
        );

    private async Task<F2Store> OpenFilledAsync()
    {
        var store = await OpenAsync(Data);
        await store.PutAsync("cold", "value");
        await store.CompactAsync();
        await store.PutAsync("hot", "value");
        await store.SettleAsync();
        return store;
    }

    private async Task AssertFailsAsync(F2Store store, string path)
    {
        await Gate.UntilAsync(() => store.Engine.Disk.Failure is not null);

        var failure = await Assert.ThrowsAsync<F2StorageException>(() => store.PutAsync("late", "value"));
        Assert.Equal(F2StorageError.StoreFailed, failure.Error);
        Assert.Matches("was (deleted|replaced|cut short|overwritten)", failure.Message);
        Assert.Contains($"'{path}", failure.Message);
        Assert.Equal("value", await store.GetAsync("hot"));
        await Gate.UntilAsync(() => _log.Problems.Any(problem => problem.Contains(path, StringComparison.Ordinal)));
    }
}
