namespace F2.Orleans.Tests.Upgrades;

/// <summary>A silo of <c>F2.UpgradeProcess</c>, of either build.</summary>
internal sealed class SiloProcess(string build, string directory, LoopbackCluster cluster) : IDisposable
{
    private const string ReplyPrefix = "reply ";

    private readonly ChildProcess _process = new(
        build,
        ["silo", directory, $"{cluster.TakeSiloPort()}", $"{cluster.PrimaryPort}"]
    );

    public string DataDirectory => directory;

    public Guid StoreId { get; private set; }

    public async Task UntilStartedAsync() => StoreId = Guid.Parse(await ReadReplyAsync());

    public async Task<string> AskAsync(string command)
    {
        await _process.WriteLineAsync(command);
        return await ReadReplyAsync();
    }

    public async Task StopAsync()
    {
        await _process.WriteLineAsync("stop");
        var (exitCode, _, errors) = await _process.WaitAsync();
        Assert.True(exitCode == 0, errors);
    }

    public void Dispose() => _process.Dispose();

    private async Task<string> ReadReplyAsync() => (await _process.ReadUntilAsync(ReplyPrefix))[ReplyPrefix.Length..];
}
