using F2.Storage;
using Orleans.TestingHost;

namespace F2.Orleans.Tests.Processes;

/// <summary>Real processes under the limits that Linux can set.</summary>
public sealed class ConfinementTests : IDisposable
{
    private const int KilledBySeccomp = 128 + 31;

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [LinuxTheory]
    [InlineData(F2IoBackend.Auto)]
    [InlineData(F2IoBackend.Portable)]
    public async Task A_store_outlives_a_time_without_free_descriptors(F2IoBackend backend)
    {
        using var process = ChildProcess.TestProcess("no-descriptors", _root.Path, $"{backend}");

        var (_, output, errors) = await process.WaitAsync();

        Assert.True(output.Trim() == "640 right, refused some: True", output + errors);
    }

    [LinuxFact]
    public async Task Portable_backups_restores_and_the_tool_never_call_io_uring()
    {
        using var ports = new TestClusterPortAllocator();
        var port = $"{ports.AllocateConsecutivePortPairs(1).Item1}";

        await AssertExitsAsync(0, "tests/F2.TestProcess", "back-up", _root.Path, "Portable", port);
        await AssertExitsAsync(0, "src/F2.Tool", "compact", _root["store"]);
        await AssertExitsAsync(0, "src/F2.Tool", "export", _root["store"], _root["export"]);
        await Task.WhenAll(
            AssertExitsAsync(0, "src/F2.Tool", "backup", _root["store"], _root["second backup"]),
            AssertExitsAsync(0, "src/F2.Tool", "restore", _root["second restore"], _root["backup"]),
            AssertExitsAsync(0, "src/F2.Tool", "salvage", _root["store"], _root["salvaged"]),
            AssertExitsAsync(0, "src/F2.Tool", "import", _root["imported"], _root["export"])
        );

        // The filter does kill, wherever the directory allows io_uring at all.
        await using var store = await F2Store.OpenAsync(new() { DataDirectory = _root["probe"] });
        if (store.GetStatistics().IoBackend == F2IoBackend.IoUring)
        {
            await AssertExitsAsync(KilledBySeccomp, "tests/F2.TestProcess", "cold-reads", _root["auto"], "Auto");
        }
    }

    private static async Task AssertExitsAsync(int expected, string project, params string[] arguments)
    {
        string[] command = ["without-io-uring", .. ChildProcess.CommandOf(project), .. arguments];
        using var process = ChildProcess.TestProcess(command);
        var (exitCode, _, errors) = await process.WaitAsync();
        Assert.True(exitCode == expected, $"'{arguments[0]}' ended with {exitCode}. {errors}");
    }
}
