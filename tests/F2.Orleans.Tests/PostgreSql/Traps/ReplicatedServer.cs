using F2.TestServers;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>
/// A primary with a synchronous standby, for one test at a time. It starts on first use, so not for skipped tests.
/// A test leaves both running.
/// </summary>
public sealed class ReplicatedServer : IAsyncLifetime
{
    public const string Collection = "A primary with a synchronous standby";

    public PostgreSqlServer Primary { get; private set; }

    public PostgreSqlServer Standby { get; private set; }

    public Task InitializeAsync() => Task.CompletedTask;

    public async Task DisposeAsync()
    {
        foreach (var server in new[] { Standby, Primary }.OfType<PostgreSqlServer>())
        {
            await server.DisposeAsync();
        }
    }

    internal async Task<Site> CreateSiteAsync()
    {
        Primary ??= await PostgreSqlServer.CreateAsync(["fsync = off"]);
        Standby ??= await Primary.StartStandbyAsync(synchronous: true);
        return new Site(await TestDatabase.CreateAsync(Primary), isDirect: true);
    }
}

[CollectionDefinition(ReplicatedServer.Collection)]
public sealed class ReplicatedServerUsers : ICollectionFixture<ReplicatedServer>;
