using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Memory;

namespace F2.Storage.Tests.Parts;

public class FileSystemTests
{
    [Theory]
    [InlineData(F2IoBackend.Auto)]
    [InlineData(F2IoBackend.Portable)]
    public async Task More_reads_at_once_than_the_back_end_has_room_for_all_get_their_own_bytes(F2IoBackend backend)
    {
        const int Blocks = 2000;
        using var directory = new TempDirectory();
        using var disk = new Disk(new LocalFileSystem(directory.Path, backend), new MemoryMeter());
        using var file = new SegmentedFile(disk, FileFamily.Hot, 1 << 20);
        using var written = disk.NewWriteBuffer(Blocks * Disk.BlockBytes);
        new Random(1).NextBytes(written.Span);
        file.Write(0, written.Span);

        await Task.WhenAll(
            Enumerable
                .Range(0, Blocks - 2)
                .Select(async block =>
                {
                    var address = (block * Disk.BlockBytes) + 100;
                    using var range = await file.ReadAsync(address, 5000).ConfigureAwait(false);
                    Assert.DoesNotContain("F2", Thread.CurrentThread.Name ?? "");
                    Assert.True(range!.Value.From(address)[..5000].SequenceEqual(written.Span.Slice(address, 5000)));
                })
        );
    }

    [Theory]
    [InlineData(0, 5, 0)]
    [InlineData(45, 0, 0)]
    [InlineData(102, 0, 0)]
    [InlineData(25, 0, 0)]
    [InlineData(22, 0, 0)]
    [InlineData(45, 5, 5)]
    [InlineData(5, 0, 5)]
    [InlineData(28, 0, 28)]
    public void On_macOS_a_plain_sync_stands_in_for_a_full_one_only_where_that_is_not_supported(
        int fullSyncError,
        int plainSyncError,
        int reported
    ) => Assert.Equal(reported, FileControl.SyncFullyIfSupported(() => fullSyncError, () => plainSyncError));

    [Fact]
    public void A_file_keeps_its_identity_under_another_name_and_shares_it_with_no_other()
    {
        using var directory = new TempDirectory();
        File.WriteAllText(directory["first"], "12345");
        File.WriteAllText(directory["second"], "12345");
        var first = FileStatus.Of(directory["first"])!.Value;

        File.Move(directory["first"], directory["moved"]);
        using var moved = File.OpenHandle(directory["moved"]);

        Assert.Equal(5, first.Length);
        Assert.Equal(first.Id, FileStatus.Of(moved).Id);
        Assert.NotEqual(first.Id, FileStatus.Of(directory["second"])!.Value.Id);
        Assert.Null(FileStatus.Of(directory["first"]));
        Assert.Null(FileStatus.Of(Path.Combine(directory["missing"], "below")));
    }

    [Fact]
    public void Auto_uses_io_uring_exactly_where_demanding_it_works()
    {
        using var directory = new TempDirectory();
        using var auto = new LocalFileSystem(directory["auto"], F2IoBackend.Auto);
        var refusal = Xunit.Record.Exception(() =>
            new LocalFileSystem(directory["demanded"], F2IoBackend.IoUring).Dispose()
        );
        Assert.Equal(refusal is null, auto.Backend == F2IoBackend.IoUring);

        // Where io_uring is known to work, a silent fallback would leave that back end untested.
        Assert.True(
            Environment.GetEnvironmentVariable("F2_EXPECT_IO_URING") != "1" || refusal is null,
            refusal?.Message
        );
    }

    [Fact]
    public async Task A_blocked_io_uring_falls_back_to_threads_unless_it_was_demanded()
    {
        using var directory = new TempDirectory();
        var refusal = Assert.Throws<F2StorageException>(() =>
            new LocalFileSystem(directory.Path, F2IoBackend.IoUring, Blocked)
        );
        Assert.Contains("Set IoBackend to Auto", refusal.Message);

        var options = new F2StoreOptions { DataDirectory = directory.Path };
        await using var store = await F2Store.OpenAsync(
            new LocalFileSystem(directory.Path, F2IoBackend.Auto, Blocked),
            options,
            Tiny.Sizing
        );
        await store.PutAsync("key", "value");
        await store.PushToDiskAsync();
        Assert.Equal(("value", F2IoBackend.Portable), (await store.GetAsync("key"), store.GetStatistics().IoBackend));

        static IFileReader Blocked() => throw new IOException("Operation not permitted", 1);
    }
}
