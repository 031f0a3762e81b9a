using Xunit.Abstractions;

namespace F2.Orleans.Tests.Simulation;

public class SimulationTests(ITestOutputHelper output)
{
    [Fact]
    public async Task Each_key_is_linearizable_and_each_partition_has_one_owner_whatever_befalls_the_cluster()
    {
        var tally = await Seeds.RunAsync(CreateRun, usualCount: 12, usualAtOnce: 2, output);

        Assert.NotEqual(0, tally["acknowledged changes"]);
    }

    private static SimulationRun CreateRun(int seed, Tally tally) => new(seed, tally);
}
