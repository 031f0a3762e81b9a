using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A silo never starts empty by accident, and never joins a cluster that keeps its state elsewhere.</summary>
public sealed class WrongDatabaseTests
{
    [PostgreSqlFact]
    public async Task A_directory_that_knows_a_dataset_refuses_an_empty_database_and_creates_nothing_there()
    {
        await using var site = await Site.CreateAsync();
        await using var empty = await TestDatabase.CreateAsync();
        var node = await site.StartAsync();
        var expected = await node.SetAllAsync("written");
        await node.StopAsync();

        var refusal = await RefusalAsync(site, node.Directory, empty);

        Assert.Contains(empty.Name, refusal);
        Assert.Contains("has no state of this service and provider", refusal);
        Assert.Contains(await DatasetOfAsync(site.Database), refusal);
        Assert.True(await empty.ScalarAsync<bool>("SELECT to_regnamespace('f2') IS NULL"));
        Assert.Equal(expected, await (await site.StartAsync(node.Directory)).ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task A_directory_refuses_another_dataset_until_the_file_that_the_error_names_is_deleted()
    {
        await using var site = await Site.CreateAsync();
        await using var other = await Site.CreateAsync();
        var node = await site.StartAsync();
        await node.SetAllAsync("here");
        await node.StopAsync();
        var stranger = await other.StartAsync();
        var expected = await stranger.SetAllAsync("there");
        await stranger.StopAsync();

        var refusal = await RefusalAsync(site, node.Directory, other.Database);

        Assert.Contains(await DatasetOfAsync(site.Database), refusal);
        Assert.Contains(await DatasetOfAsync(other.Database), refusal);
        var note = Path.Combine(node.Directory, "dataset.note");
        Assert.Contains($"delete '{note}'", refusal);
        File.Delete(note);
        Assert.Equal(expected, await (await other.StartAsync(node.Directory)).ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task A_new_silo_with_another_database_than_its_cluster_does_not_start()
    {
        await using var other = await TestDatabase.CreateAsync();
        await using var site = await Site.CreateAsync();
        await site.StartAsync();

        var refusal = await RefusalAsync(site, directory: null, other);

        Assert.Contains("Give all silos the same connection string and schema", refusal);
    }

    [PostgreSqlFact]
    public async Task A_running_silo_whose_dataset_is_gone_serves_nothing_and_starts_no_empty_one()
    {
        await using var site = await Site.CreateAsync();
        var node = await site.StartWithShortLeaseAsync();
        await node.SetAsync("grain", "written");

        await site.Database.ExecuteAsync("DELETE FROM f2.dataset");
        await site.Database.ExecuteAsync("DELETE FROM f2.session");

        await Gate.UntilAsync(() => node.HasLogged(LogLevel.Warning, "does not start an empty one"));
        Assert.False(node.Serves("grain"));
        Assert.Equal(0, await site.Database.ScalarAsync<long>("SELECT count(*) FROM f2.dataset"));
    }

    private static Task<string> DatasetOfAsync(TestDatabase database) =>
        database.ScalarAsync<string>("SELECT id::text FROM f2.dataset");

    private static async Task<string> RefusalAsync(Site site, string directory, TestDatabase database)
    {
        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() =>
            site.StartAsync(directory, options => options.ConnectionString = database.ConnectionString)
        );
        return refusal.Message;
    }
}
