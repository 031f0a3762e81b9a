using System.Globalization;
using F2.Storage;
using F2.TestProcess;
using Orleans.TestingHost;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.Processes;

public class KillTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData(F2IoBackend.Auto)]
    [InlineData(F2IoBackend.Portable)]
    public async Task A_silo_that_is_killed_under_load_and_compaction_loses_no_acknowledged_write(F2IoBackend backend)
    {
        using var directory = new TempDirectory();
        using var ports = new TestClusterPortAllocator();
        var (known, random, kills) = (
            new (long Count, string ETag)[LoadedSilo.Grains],
            new Random(1),
            TestSettings.Get("F2_KILLS", 6) / 2
        );
        var (acknowledged, coldRounds, used) = (0, 0, "");
        Array.Fill(known, (0, ""));

        // The last run is there to check the one before it.
        for (var run = 0; run <= kills; run++)
        {
            using var silo = ChildProcess.TestProcess(
                "load",
                directory.Path,
                $"{backend}",
                $"{ports.AllocateConsecutivePortPairs(1).Item1}"
            );
            var (found, writesLeft, killed, rounds) = (0, random.Next(1, 800), false, (Hot: 0, Cold: 0));
            while (await silo.ReadLineAsync() is { } line)
            {
                var words = line.Split(' ');
                if (words[0] == "compactions")
                {
                    (rounds, used) = ((Number(words[1]), Number(words[2])), words[3]);
                    continue;
                }

                var (key, state) = (Number(words[1]), (Count: (long)Number(words[2]), ETag: words[3]));
                if (words[0] == "found")
                {
                    // Each grain has at most one write in flight.
                    Assert.True(
                        state == known[key] || state.Count == known[key].Count + 1,
                        $"After kill {run}, grain {key} has {state}, but {known[key]} was acknowledged."
                    );
                    found++;
                }
                else
                {
                    Assert.Equal(known[key].Count + 1, state.Count);
                    acknowledged++;
                }

                known[key] = state;
                if (run == kills && !killed && found == LoadedSilo.Grains)
                {
                    var refusal = await Assert.ThrowsAsync<F2StorageException>(() =>
                        F2Store.OpenAsync(new() { DataDirectory = directory.Path })
                    );
                    Assert.Equal(F2StorageError.DirectoryInUse, refusal.Error);
                }

                if (!killed && found == LoadedSilo.Grains && (run == kills || (rounds.Hot > 0 && --writesLeft == 0)))
                {
                    killed = true;
                    silo.Kill();
                }
            }

            Assert.True(killed, (await silo.WaitAsync()).Errors);
            coldRounds += rounds.Cold;
        }

        output.WriteLine(
            $"{kills} kills on {used}, {acknowledged} acknowledged writes, {coldRounds} rounds of cold-cold compaction."
        );

        static int Number(string text) => int.Parse(text, CultureInfo.InvariantCulture);
    }

    [Theory]
    [InlineData(F2IoBackend.Auto)]
    [InlineData(F2IoBackend.Portable)]
    public async Task Ten_thousand_cold_reads_at_once_finish_on_two_pool_threads(F2IoBackend backend)
    {
        using var directory = new TempDirectory();
        using var reader = new ChildProcess(
            "tests/F2.TestProcess",
            ["cold-reads", directory.Path, $"{backend}"],
            ("DOTNET_PROCESSOR_COUNT", "2")
        );
        var (_, text, errors) = await reader.WaitAsync();
        Assert.Equal("10000 right, 10000 cold, True two threads, True within budget", text.Trim() + errors);
    }
}
