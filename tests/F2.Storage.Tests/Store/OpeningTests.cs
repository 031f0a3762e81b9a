using System.Buffers.Binary;
using System.Security.Cryptography;
using F2.Storage.Durability;

namespace F2.Storage.Tests.Store;

public sealed class OpeningTests : IDisposable
{
    private readonly TempDirectory _directory = new();

    public static TheoryData<string, Action<F2StoreOptions>> InvalidOptions =>
        new()
        {
            { "DataDirectory", options => options.DataDirectory = " " },
            { "MemoryBudgetBytes", options => options.MemoryBudgetBytes = 256 },
            { "ReadCacheBytes", options => options.ReadCacheBytes = options.MemoryBudgetBytes },
            { "ReadCacheBytes", options => options.ReadCacheBytes = -1 },
            { "Durability", options => options.Durability = (F2Durability)9 },
            { "SyncInterval", options => options.SyncInterval = TimeSpan.Zero },
            { "IoBackend", options => options.IoBackend = (F2IoBackend)9 },
            { "Owner", options => options.Owner = new string('x', 5000) },
        };

    public void Dispose() => _directory.Dispose();

    [Theory]
    [MemberData(nameof(InvalidOptions))]
    public async Task An_invalid_option_is_named_and_nothing_is_created(string option, Action<F2StoreOptions> spoil)
    {
        var options = new F2StoreOptions { DataDirectory = _directory["store"] };
        spoil(options);
        Assert.StartsWith(
            option,
            (await Assert.ThrowsAsync<ArgumentException>(() => F2Store.OpenAsync(options))).Message
        );
        Assert.Empty(Directory.EnumerateFileSystemEntries(_directory.Path));
    }

    [Fact]
    public async Task A_directory_in_use_is_refused_until_it_is_released()
    {
        await using (var first = await OpenAsync())
        {
            await first.PutAsync("key", "value");

            // The store's own next write to its journal would be blamed on the one that is refused.
            await Gate.UntilAsync(() => !first.Engine.Journal!.HasUnclosedGroup);
            Assert.Contains("in use", (await AssertRefusedAsync(F2StorageError.DirectoryInUse)).Message);
            await first.PutAsync("key", "still mine");
        }

        await using var second = await OpenAsync();
        Assert.Equal("still mine", await second.GetAsync("key"));
    }

    [Fact]
    public async Task Another_owner_is_refused_by_name()
    {
        await (await OpenAsync("the till")).DisposeAsync();
        Assert.Contains(
            "belongs to the till, not to the stock room",
            (await AssertRefusedAsync(F2StorageError.WrongOwner, "the stock room")).Message
        );
        await (await OpenAsync(owner: null)).DisposeAsync();
        await (await OpenAsync("the till")).DisposeAsync();
    }

    [Fact]
    public async Task A_directory_that_cannot_be_written_is_refused_with_the_cure()
    {
        await File.WriteAllTextAsync(_directory["file"], "in the way");
        var failure = await Assert.ThrowsAsync<F2StorageException>(() =>
            F2Store.OpenAsync(new F2StoreOptions { DataDirectory = Path.Combine(_directory["file"], "store") })
        );
        Assert.Matches("cannot be written.*DataDirectory", failure.Message);
        Assert.Equal("in the way", await File.ReadAllTextAsync(_directory["file"]));
    }

    [Theory]
    [InlineData(8, "format version 4 ")]
    [InlineData(12, "feature flags 0x1,")]
    public async Task A_newer_format_is_refused_by_name(int offset, string named)
    {
        await (await OpenAsync()).DisposeAsync();
        var manifest = await File.ReadAllBytesAsync(_directory[ManifestFile.Name]);
        manifest[offset]++;
        BinaryPrimitives.WriteUInt64LittleEndian(manifest.AsSpan(^8), Manifest.Checksum(manifest));
        await File.WriteAllBytesAsync(_directory[ManifestFile.Name], manifest);
        Assert.Contains(named, (await AssertRefusedAsync(F2StorageError.UnsupportedFormat)).Message);
    }

    [Fact]
    public async Task Files_that_are_not_the_stores_are_left_alone()
    {
        string[] names = ["notes.txt", "hot-7.f2", "index-.f2", "journal-0000000001.f2.bak"];
        Array.ForEach(names, name => File.WriteAllText(_directory[name], name));
        await using (var store = await OpenAsync())
        {
            await store.PutAsync("key", "value");
            await store.CompactAsync();
        }

        Assert.All(names, name => Assert.Equal(name, File.ReadAllText(_directory[name])));
    }

    private Task<F2Store> OpenAsync(string? owner = null) =>
        F2Store.OpenAsync(new F2StoreOptions { DataDirectory = _directory.Path, Owner = owner });

    private async Task<F2StorageException> AssertRefusedAsync(F2StorageError error, string? owner = null)
    {
        var before = Fingerprint();
        var failure = await Assert.ThrowsAsync<F2StorageException>(() => OpenAsync(owner));
        Assert.Equal(error, failure.Error);
        Assert.Contains(_directory.Path, failure.Message);
        Assert.Equal(before, Fingerprint());
        return failure;
    }

    /// <summary>On Windows, a running store's files can be read only if shared, and its lock not at all.</summary>
    private string Fingerprint() =>
        string.Join(
            '\n',
            Directory
                .GetFiles(_directory.Path)
                .Order()
                .Select(path =>
                {
                    if (new FileInfo(path).Length == 0)
                    {
                        return path;
                    }

                    using var file = File.Open(
                        path,
                        FileMode.Open,
                        FileAccess.Read,
                        FileShare.ReadWrite | FileShare.Delete
                    );
                    return $"{path} {Convert.ToHexString(SHA256.HashData(file))}";
                })
        );
}
