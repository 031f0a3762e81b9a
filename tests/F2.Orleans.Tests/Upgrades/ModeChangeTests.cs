using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Upgrades;

/// <summary>A deployment that changes the mode, and starts its first silo on an empty directory.</summary>
public sealed class ModeChangeTests
{
    [ReleaseFact(needsPostgreSql: true)]
    public Task A_silo_does_not_start_empty_beside_an_embedded_one_of_the_release() =>
        AssertRefusedBesideAsync(Builds.Release!);

    [PostgreSqlFact]
    public Task A_silo_does_not_start_empty_beside_an_embedded_one_of_this_build() =>
        AssertRefusedBesideAsync(Builds.Current);

    private static async Task AssertRefusedBesideAsync(string build)
    {
        using var root = new TempDirectory();
        await using var database = await TestDatabase.CreateAsync();
        await using var cluster = new LoopbackCluster();
        await cluster.StartSiloAsync(silo =>
            silo.AddF2GrainStorage("other", options => options.DataDirectory = root["other"])
        );
        using var embedded = new SiloProcess(build, root["embedded"], cluster);
        await embedded.UntilStartedAsync();

        var starting = cluster.StartSiloAsync(silo =>
            silo.AddF2PostgreSqlGrainStorage(options =>
            {
                options.ConnectionString = database.ConnectionString;
                options.DataDirectory = root["empty"];
            })
        );

        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() => starting);
        Assert.Contains("runs it embedded, and none of that state is in PostgreSQL", refusal.Message);
        await embedded.StopAsync();
    }
}
