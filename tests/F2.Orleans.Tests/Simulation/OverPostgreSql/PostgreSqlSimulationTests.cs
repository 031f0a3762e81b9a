using F2.Orleans.Tests.PostgreSql;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

public class PostgreSqlSimulationTests(ITestOutputHelper output)
{
    private const int UsualSeeds = 4;

    [PostgreSqlFact]
    public async Task Each_key_is_linearizable_and_each_partition_has_one_owner_whatever_befalls_nodes_and_database()
    {
        var tally = await Seeds.RunAsync(CreateRun, UsualSeeds, usualAtOnce: 4, output);

        Assert.NotEqual(0, tally["acknowledged changes"]);

        // The replay of a single seed may well lack one.
        if (tally["seeds"] >= UsualSeeds)
        {
            Assert.All(Marks.Required, mark => Assert.True(tally[mark] > 0, $"There were no {mark}."));
        }
    }

    private static PostgreSqlRun CreateRun(int seed, Tally tally) => new(seed, tally);
}
