using F2.Storage;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>The data directory is only a cache: it keeps to its cap, and its loss costs only a re-read.</summary>
public sealed class LocalDiskTests
{
    // One such value for each grain is more than a node keeps in memory, even compressed.
    private const int LargeValueBytes = 430 << 10;

    public enum Harm
    {
        OverwriteCache,
        TruncateCache,
        DeleteCache,
        DeleteDirectory,
        OverwriteEveryFile,
    }

    [PostgreSqlFact]
    public async Task Data_of_several_times_the_cap_is_all_read_back_and_the_directory_stays_under_the_cap()
    {
        const int CapBytes = 32 << 20;
        const int ValueBytes = 128 << 10;
        const int Values = 4 * CapBytes / ValueBytes;
        await using var site = await Site.CreateAsync(isDirect: true);
        var node = await site.StartAsync(configure: options => options.MaxDiskBytes = CapBytes);
        var batches = Enumerable.Range(0, Values).Chunk(8).ToList();
        long largest = 0;

        foreach (var batch in batches)
        {
            await Task.WhenAll(batch.Select(i => node.SetAsync($"grain {i}", TextOf(i))));
            largest = Math.Max(largest, BytesIn(node.Directory));
        }

        foreach (var batch in batches)
        {
            var found = await Task.WhenAll(batch.Select(i => node.ReadAsync($"grain {i}")));
            Assert.Equal(batch.Select(TextOf), found.Select(stored => stored.Text));
            largest = Math.Max(largest, BytesIn(node.Directory));
        }

        Assert.InRange(largest, CapBytes / 4, CapBytes);
        Assert.False(node.HasLogged(LogLevel.Warning, "cannot use its cache"));

        static string TextOf(int number) => Filler.Text($"value {number}", ValueBytes);
    }

    [PostgreSqlTheory]
    [InlineData(Harm.OverwriteCache)]
    [InlineData(Harm.TruncateCache)]
    [InlineData(Harm.DeleteDirectory)]
    public async Task Harm_to_the_files_of_a_running_silo_fails_no_call_and_loses_no_write(Harm harm)
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        var node = await site.StartAsync();
        var session = node.Session;
        var expected = await node.SetAllAsync(Filler.Text("before", LargeValueBytes));

        Inflict(harm, node.Directory);

        Assert.Equal(expected, await node.ReadAllAsync());
        expected = await node.SetAllAsync("after");
        Assert.Equal(expected, await node.ReadAllAsync());
        Assert.Same(session, node.Session);
        await node.StopAsync();
        Assert.Equal(expected, await (await site.StartAsync(node.Directory)).ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task Writes_and_clears_that_are_not_folded_outlive_the_cache()
    {
        await using var site = await Site.CreateAsync();
        var node = await site.StartAsync();
        var expected = await node.SetAllAsync(Filler.Text("in the row", LargeValueBytes));
        await site.Database.WaitForRowsAsync();
        site.Faults.Hold(node, "fold");
        expected[0] = await node.SetAsync(Probes.Grains[0], text: null);
        expected[1] = await node.SetAsync(Probes.Grains[1], "not folded");

        Inflict(Harm.OverwriteCache, node.Directory);

        // The first pass meets the damage, which costs the whole cache.
        Assert.Equal(expected, await node.ReadAllAsync());
        Assert.Equal(expected, await node.ReadAllAsync());
        Assert.True(node.HasLogged(LogLevel.Warning, "cannot use its cache"));
    }

    [PostgreSqlTheory]
    [InlineData(Harm.OverwriteCache)]
    [InlineData(Harm.TruncateCache)]
    [InlineData(Harm.DeleteCache)]
    [InlineData(Harm.DeleteDirectory)]
    [InlineData(Harm.OverwriteEveryFile)]
    public async Task Harm_to_the_files_of_a_stopped_silo_costs_only_a_re_read(Harm harm)
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        var node = await site.StartAsync();
        await node.SetAllAsync("older");
        var expected = await node.SetAllAsync("newer");
        await node.StopAsync();

        Inflict(harm, node.Directory);

        var restarted = await site.StartAsync(node.Directory);
        Assert.Equal(expected, await restarted.ReadAllAsync());
        Assert.Equal(await restarted.SetAllAsync("after"), await restarted.ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task Another_store_in_the_folder_of_the_cache_is_left_as_it_is()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        using var directory = new TempDirectory();
        await using (var other = await F2Store.OpenAsync(new() { DataDirectory = directory["cache"] }))
        {
            await other.UpsertAsync("key".Utf8(), "value".Utf8());
        }

        var files = TempDirectory.Fingerprint(directory["cache"]);

        var node = await site.StartAsync(directory.Path);

        Assert.Equal(await node.SetAllAsync("without a cache"), await node.ReadAllAsync());
        Assert.Contains("holds another store", node.Node.Local.Fault);
        await node.StopAsync();
        Assert.Equal(files, TempDirectory.Fingerprint(directory["cache"]));
    }

    private static void Inflict(Harm harm, string directory)
    {
        var cache = Path.Combine(directory, "cache");
        switch (harm)
        {
            case Harm.OverwriteCache:
                ChangeFiles(cache, Overwrite);
                break;
            case Harm.TruncateCache:
                ChangeFiles(cache, file => file.SetLength(file.Length / 2));
                break;
            case Harm.DeleteCache:
                Directory.Delete(cache, recursive: true);
                break;
            case Harm.DeleteDirectory:
                // A running silo may create a file in the middle of a deletion, but not of a move.
                Directory.Move(directory, $"{directory}.deleted");
                Directory.Delete($"{directory}.deleted", recursive: true);
                break;
            case Harm.OverwriteEveryFile:
                ChangeFiles(directory, Overwrite);
                break;
        }
    }

    private static void Overwrite(FileStream file)
    {
        var noise = new byte[file.Length];
        new Random(1).NextBytes(noise);
        file.Write(noise);
    }

    private static void ChangeFiles(string directory, Action<FileStream> change)
    {
        var changed = 0;
        foreach (var file in FilesIn(directory).Where(file => file.Length > 0))
        {
            try
            {
                using var stream = file.Open(FileMode.Open, FileAccess.Write, FileShare.ReadWrite | FileShare.Delete);
                change(stream);
                changed++;
            }
            catch (FileNotFoundException)
            {
                // The engine has just deleted it.
            }
        }

        Assert.NotEqual(0, changed);
    }

    private static long BytesIn(string directory) => FilesIn(directory).Sum(file => file.Length);

    /// <summary>Asking whether a file exists also reads its length, so it may be deleted after that.</summary>
    private static IEnumerable<FileInfo> FilesIn(string directory) =>
        Directory
            .GetFiles(directory, "*", SearchOption.AllDirectories)
            .Select(path => new FileInfo(path))
            .Where(file => file.Exists);
}
