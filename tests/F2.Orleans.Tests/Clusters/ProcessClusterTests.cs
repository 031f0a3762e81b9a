using Orleans.TestingHost;

namespace F2.Orleans.Tests.Clusters;

public class ProcessClusterTests
{
    [Fact]
    public async Task Three_processes_keep_every_count_through_a_kill_and_through_a_pause_that_is_taken_for_death()
    {
        using var directory = new TempDirectory();
        using var allocator = new TestClusterPortAllocator();
        var firstPort = allocator.AllocateConsecutivePortPairs(5).Item1;
        using var first = await StartAsync("a", 0);
        using var second = await StartAsync("b", 1);
        using var third = await StartAsync("c", 2);
        await CountAllAsync();

        // It comes back at its old address, where its own leftover membership entry is.
        second.Kill();
        await second.WaitAsync();
        using var secondAgain = await StartAsync("b", 1);
        await CountAllAsync();

        await third.PauseAsync(true);
        await first.WriteLineAsync("2");
        await first.ReadUntilAsync("2 active");
        await third.PauseAsync(false);

        // Orleans ends a silo that finds itself declared dead. Until then it runs, with its old activations and its
        // disk.
        Assert.NotEqual(0, (await third.WaitAsync()).ExitCode);
        using var thirdAgain = await StartAsync("c", 3);
        Assert.DoesNotContain(" 0 errors", await CountAllAsync());

        async Task<ChildProcess> StartAsync(string name, int port)
        {
            var silo = ChildProcess.TestProcess("cluster", directory[name], $"{firstPort + port}", $"{firstPort}");
            try
            {
                await silo.ReadUntilAsync("started");
                return silo;
            }
            catch
            {
                silo.Dispose();
                throw;
            }
        }

        async Task<string> CountAllAsync()
        {
            await first.WriteLineAsync("3");
            return await first.ReadUntilAsync("all counted");
        }
    }
}
