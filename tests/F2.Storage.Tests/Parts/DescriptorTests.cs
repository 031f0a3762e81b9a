using System.Collections.Concurrent;
using System.Diagnostics;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Memory;

namespace F2.Storage.Tests.Parts;

public sealed class DescriptorTests : IDisposable
{
    private const int Limit = 8;

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [LinuxFact]
    public async Task A_store_and_its_reader_hold_few_descriptors_however_many_files_it_has_and_no_child_inherits_one()
    {
        const int Keys = 3000;
        const int Most = DescriptorCache.DefaultLimit + 8;
        var sizing = Tiny.Manual with { SegmentBytes = 8 << 10 };
        var options = new F2StoreOptions { DataDirectory = _root.Path };
        var value = new string('x', 900);
        await using (var store = await F2Store.OpenAsync(new LocalFileSystem(_root.Path, default), options, sizing))
        {
            await Task.WhenAll(Enumerable.Range(0, Keys).Select(key => store.PutAsync($"{key}", value)));
            Assert.True(Directory.GetFiles(_root.Path).Length > 2 * Most);
            Assert.InRange(OpenDescriptors().Count, 1, Most);
            await store.CheckpointAsync();
            await AssertNotInheritedAsync();
        }

        using var files = new ReadOnlyFileSystem(_root.Path);
        var opened = files.List().Select(name => files.Open(name, create: false)).ToList();
        Assert.InRange(OpenDescriptors().Count, 1, Most);
        opened.ForEach(file => file.Dispose());
        files.Dispose();
        Assert.Empty(OpenDescriptors());
    }

    [Fact]
    public async Task Recovery_holds_few_descriptors_however_many_files_the_journal_has()
    {
        const int Keys = 2000;
        const int Most = 3 * Limit;
        var sizing = Tiny.Manual with { SegmentBytes = 1 << 20 };
        var value = new string('x', 900);
        var disk = new SimulatedDisk();
        await using (var crashing = await disk.OpenAsync(sizing))
        {
            await Task.WhenAll(Enumerable.Range(0, Keys).Select(key => crashing.PutAsync($"{key}", value)));
            var crashed = disk.AfterKill();
            Assert.True(FileFamily.Journal.NumbersIn(crashed.Names).Count > 2 * Most);
            crashed.Save(_root.Path);
        }

        var directory = new FaultyDirectory(_root.Path);
        var options = new F2StoreOptions { DataDirectory = _root.Path };
        await using var store = await F2Store.OpenAsync(directory.Mount(Limit), options, sizing);

        Assert.InRange(directory.PeakOpenFiles, 1, Most);
        Assert.Equal(Keys, await store.ScanAsync().CountAsync());
    }

    [Theory]
    [InlineData(F2IoBackend.Auto)]
    [InlineData(F2IoBackend.Portable)]
    public async Task Reads_of_many_more_files_than_descriptors_get_their_own_bytes(F2IoBackend backend)
    {
        const int Files = 100;
        var directory = new FaultyDirectory(_root.Path);
        using var disk = new Disk(directory.Mount(Limit, backend), new MemoryMeter());
        using var log = new SegmentedFile(disk, FileFamily.Hot, Disk.BlockBytes);
        using var written = disk.NewWriteBuffer(Files * Disk.BlockBytes);
        new Random(1).NextBytes(written.Span);
        log.Write(0, written.Span);
        Assert.InRange(directory.PeakOpenFiles, 1, Limit);

        ConcurrentBag<string?> openers = [];
        directory.Before = (_, _) => openers.Add(Thread.CurrentThread.Name);
        await Task.WhenAll(
            Enumerable
                .Range(0, 3000)
                .Select(async read =>
                {
                    var address = read * 37 % Files * Disk.BlockBytes;
                    using var range = await log.ReadAsync(address, 512).ConfigureAwait(false);
                    Assert.True(range!.Value.From(address)[..512].SequenceEqual(written.Span.Slice(address, 512)));
                })
        );

        Assert.InRange(directory.PeakOpenFiles, Limit, Limit + ThreadedReader.MaxThreads + 1);
        Assert.Equal(["F2 reader"], openers.Distinct());
    }

    [Fact]
    public void A_file_is_synced_before_it_loses_its_descriptor_and_a_failure_of_that_reaches_its_writer()
    {
        var directory = new FaultyDirectory(_root.Path);
        using var disk = new Disk(directory.Mount(Limit), new MemoryMeter());
        List<string> synced = [];
        directory.Before = (call, name) =>
        {
            if (call == "sync")
            {
                synced.Add(name);
                FaultyDirectory.ThrowIf(name == "1", FaultyDirectory.IoError);
            }
        };
        var files = Enumerable.Range(0, 3 * Limit).Select(number => CreateFilled(disk, $"{number}", 1)).ToList();
        Assert.InRange(directory.OpenFiles, 1, Limit);
        Assert.Equal(Enumerable.Range(0, 2 * Limit).Select(number => $"{number}"), synced.Take(2 * Limit));

        directory.Before = (call, _) => FaultyDirectory.ThrowIf(call == "open", FaultyDirectory.NoDescriptor);
        disk.Sync(files[0]);
        disk.SyncDirectory();
        var failure = Assert.Throws<F2StorageException>(() => disk.Sync(files[1]));

        Assert.Equal(F2StorageError.StoreFailed, failure.Error);
        files.ForEach(file => file.Dispose());
    }

    // Windows does not replace a file that is open.
    [LinuxFact]
    public async Task An_open_file_keeps_its_bytes_when_it_is_deleted_renamed_or_replaced_without_a_descriptor()
    {
        using var disk = new Disk(new FaultyDirectory(_root.Path).Mount(Limit), new MemoryMeter());
        var files = Enumerable.Range(0, 3 * Limit).Select(i => CreateFilled(disk, NameOf(i), (byte)i)).ToList();

        disk.Delete(NameOf(0));
        disk.Rename(NameOf(1), NameOf(2));
        CreateFilled(disk, NameOf(0), 200).Dispose();

        using var buffer = disk.NewReadBuffer(Disk.BlockBytes);
        for (var i = files.Count - 1; i >= 0; i--)
        {
            await disk.ReadAsync(files[i], 0, buffer.Pointer, Disk.BlockBytes);
            Assert.Equal(i, buffer.Span[0]);
            files[i].Dispose();
        }
    }

    [LinuxFact]
    public async Task A_file_that_another_replaced_while_it_had_no_descriptor_is_not_read()
    {
        using var disk = new Disk(new FaultyDirectory(_root.Path).Mount(Limit), new MemoryMeter());
        var files = Enumerable.Range(0, 3 * Limit).Select(i => CreateFilled(disk, NameOf(i), (byte)i)).ToList();
        var stamp = FileStatus.Of(_root[NameOf(0)])!.Value.ChangedAt;
        await Gate.UntilAsync(() =>
        {
            File.WriteAllBytes(_root["other"], new byte[Disk.BlockBytes]);
            return FileStatus.Of(_root["other"])!.Value.ChangedAt > stamp;
        });
        File.Move(_root["other"], _root[NameOf(0)], overwrite: true);

        using var buffer = disk.NewReadBuffer(Disk.BlockBytes);
        var failure = await Assert.ThrowsAsync<F2StorageException>(() =>
            disk.ReadAsync(files[0], 0, buffer.Pointer, Disk.BlockBytes).AsTask()
        );

        Assert.Contains("was replaced", failure.Message);
        files.ForEach(file => file.Dispose());
    }

    [Fact]
    public async Task A_commit_needs_no_descriptor_and_what_does_need_one_works_again_once_there_is_one()
    {
        var directory = new FaultyDirectory(_root.Path);
        var options = new F2StoreOptions { DataDirectory = _root.Path };
        var sizing = Tiny.Manual with { JournalSegmentBytes = 4 << 20 };
        var value = new string('x', 900);
        await using var store = await F2Store.OpenAsync(directory.Mount(Limit), options, sizing);
        await Task.WhenAll(Enumerable.Range(0, 400).Select(key => store.PutAsync($"{key}", value)));
        await store.CompactAsync();

        // These reads use every descriptor that the cache can take from another file.
        Assert.Equal(400, await store.ScanAsync().CountAsync());
        directory.Before = (call, _) => FaultyDirectory.ThrowIf(call == "open", FaultyDirectory.NoDescriptor);
        await store.PutAsync("during", "the shortage");
        var failure = await Assert.ThrowsAsync<F2StorageException>(() => store.CheckpointAsync());
        directory.Before = null;

        Assert.Equal(F2StorageError.IoFailure, failure.Error);
        await store.CheckpointAsync();
        Assert.Equal(401, await store.ScanAsync().CountAsync());
    }

    [LinuxFact]
    public void A_lack_of_descriptors_is_not_taken_for_a_lack_of_io_uring()
    {
        var wasAsked = false;
        var failure = Xunit.Record.Exception(() => new LocalFileSystem(_root.Path, F2IoBackend.Auto, Open).Dispose());

        Assert.Equal(wasAsked, failure?.Message.Contains("Raise this process's limit") ?? false);
        Assert.Empty(OpenDescriptors());

        IFileReader Open()
        {
            wasAsked = true;
            throw FaultyDirectory.NoDescriptor;
        }
    }

    private static string NameOf(int number) => FileFamily.Cold.NameOf(number);

    private static IFile CreateFilled(Disk disk, string name, byte filling)
    {
        var file = disk.Create(name);
        using var buffer = disk.NewWriteBuffer(Disk.BlockBytes);
        buffer.Span.Fill(filling);
        disk.Write(file, 0, buffer.Span);
        return file;
    }

    private async Task AssertNotInheritedAsync()
    {
        var start = new ProcessStartInfo("ls", ["-l", "/proc/self/fd"]) { RedirectStandardOutput = true };
        using var child = Process.Start(start)!;
        var descriptors = await child.StandardOutput.ReadToEndAsync();
        Assert.Contains("pipe:", descriptors);
        Assert.DoesNotContain(_root.Path, descriptors);
    }

    private List<string> OpenDescriptors() =>
        [
            .. new DirectoryInfo("/proc/self/fd")
                .EnumerateFileSystemInfos()
                .Where(link => link.LinkTarget?.StartsWith(_root.Path, StringComparison.Ordinal) ?? false)
                .Select(link => link.Name),
        ];
}
