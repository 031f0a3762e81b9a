using F2.TestServers;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A server for dumps and restores. It starts on first use, and ends with this process.</summary>
internal static class DumpServer
{
    private static readonly Lazy<Task<PostgreSqlServer>> Server = new(() =>
        Task.Run(() => PostgreSqlServer.CreateAsync(["fsync = off"]))
    );

    public static async Task<Site> CreateSiteAsync() => new(await TestDatabase.CreateAsync(await Server.Value));

    public static async Task<string> DumpAsync(this TestDatabase database) =>
        await (await Server.Value).DumpAsync(database.Name);

    public static async Task RestoreAsync(this TestDatabase database, string dump) =>
        await (await Server.Value).RestoreAsync(dump, database.Name);

    public static async Task RestorePartAsync(this TestDatabase database, string dump, params string[] part) =>
        await (await Server.Value).RestorePartAsync(dump, database.Name, part);
}
