using System.Runtime.Versioning;

namespace F2.Orleans.Tests.Tool;

public sealed class PermissionTests : IDisposable
{
    private const UnixFileMode PrivateFile = UnixFileMode.UserRead | UnixFileMode.UserWrite;
    private const UnixFileMode PrivateDirectory = PrivateFile | UnixFileMode.UserExecute;

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [LinuxFact]
    [SupportedOSPlatform("linux")]
    public async Task Every_new_directory_and_file_is_for_its_owner_alone()
    {
        await CreateEverythingAsync();

        Assert.All(new DirectoryInfo(_root.Path).GetFileSystemInfos("*", SearchOption.AllDirectories), entry =>
            Assert.Equal(entry is FileInfo ? PrivateFile : PrivateDirectory, entry.UnixFileMode)
        );
    }

    [LinuxFact]
    [SupportedOSPlatform("linux")]
    public async Task What_exists_keeps_its_permissions()
    {
        await (await TestSilo.StartAsync(_root["store"])).DisposeAsync();
        string[] paths = [_root.Path, _root["store"], _root["store/lock"]];
        Array.ForEach(paths, path => File.SetUnixFileMode(path, PrivateDirectory | UnixFileMode.GroupRead));

        await ToolRun.OkAsync("compact", _root["store"]);

        Assert.All(paths, path => Assert.Equal(PrivateDirectory | UnixFileMode.GroupRead, File.GetUnixFileMode(path)));
    }

    private async Task CreateEverythingAsync()
    {
        var store = _root["a/b/store"];
        await using (var silo = await TestSilo.StartAsync(store))
        {
            await silo.Storage.WriteStateAsync("state", GrainId.Create("direct", "a"), new GrainState<string>("value"));
            await silo.Storage.BackupAsync(_root["c/cluster"]);
        }

        await ToolRun.OkAsync("backup", store, _root["d/backup"]);
        await ToolRun.OkAsync("restore", _root["e/restored"], _root["d/backup"]);
        await ToolRun.OkAsync("salvage", store, _root["f/salvaged"]);
        await ToolRun.OkAsync("export", store, _root["export.jsonl"]);
        await ToolRun.OkAsync("import", _root["g/imported"], _root["export.jsonl"]);
    }
}
