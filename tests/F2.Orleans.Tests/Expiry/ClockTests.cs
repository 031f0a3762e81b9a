using F2.Orleans.Expiry;
using F2.Orleans.Records;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.Expiry;

/// <summary>A wrong clock makes states expire late, and never early.</summary>
public abstract class ClockTests : ExpiryRig
{
    private static readonly TimeSpan Decade = TimeSpan.FromDays(3650);

    [ModeTheory]
    [InlineData(1)]
    [InlineData(3650)]
    public async Task A_clock_that_jumps_ahead_destroys_nothing_and_is_reported_until_it_is_corrected(int days)
    {
        await using var silo = await StartSiloAsync(GiveAnHour, builder =>
            builder.Services.AddHealthChecks().AddF2Check()
        );
        var health = silo.Services.GetRequiredService<HealthCheckService>();
        await silo.Storage.PutAsync("a", "text");

        Clock.Jump(TimeSpan.FromDays(days));

        await AssertKeptAsync(silo);
        var report = (await health.CheckHealthAsync()).Entries.Single().Value;
        Assert.Equal(HealthStatus.Degraded, report.Status);
        Assert.Contains($"is {days} days and 0:00 hours ahead", report.Description);
        await Gate.UntilAsync(() =>
            silo.Log.Entries.Any(entry =>
                entry.Level == LogLevel.Error && entry.Text.Contains("does not trust the clock")
            )
        );

        Clock.Jump(TimeSpan.FromDays(-days));
        await Gate.UntilAsync(async () => (await health.CheckHealthAsync()).Status == HealthStatus.Healthy);
        Clock.Pass(Hour);
        Assert.Empty(await ListAsync(silo.Storage));
    }

    [ModeFact]
    public async Task A_silo_that_starts_far_ahead_destroys_nothing_until_it_is_told_that_so_much_time_has_passed()
    {
        await using (var first = await StartAsync())
        {
            await first.Storage.PutAsync("a", "text");
        }

        Clock = new TestClock(Clock.GetUtcNow() + Decade);
        await using (var doubting = await StartAsync())
        {
            await AssertKeptAsync(doubting);
        }

        await using var told = await StartAsync(options => options.Expiry.MaxDowntime = 2 * Decade);
        Assert.Empty(await ListAsync(told.Storage));
    }

    [ModeFact]
    public async Task Time_that_passes_while_a_silo_runs_is_no_jump_to_the_next_one()
    {
        await using (var first = await StartAsync())
        {
            await first.Storage.PutAsync("a", "text");
            Clock.Pass(Decade);
            await first.Storage.PutAsync("b", "text");
            await Gate.UntilAsync(async () => await IsTimeSavedAsync(first.Storage));
        }

        Clock = new TestClock(Clock.GetUtcNow() + TimeSpan.FromDays(2));
        await using var second = await StartAsync();
        Assert.Empty(await ListAsync(second.Storage));
    }

    private static async Task AssertKeptAsync(TestSilo silo)
    {
        Assert.Equal("text", (await silo.Storage.GetAsync("a")).State);
        await silo.Storage.CompactAsync();
        Assert.Equal(["a"], await ListAsync(silo.Storage));
    }

    private async Task<bool> IsTimeSavedAsync(F2GrainStorage storage)
    {
        var clock = new DatasetClock(storage.Node.Parts.Router, Clock, maxDowntime: TimeSpan.FromMinutes(1));
        return await clock.TryLoadAsync(CancellationToken.None) && clock.Read().Error is null;
    }

    public sealed class Embedded : ClockTests
    {
        [Fact]
        public async Task A_write_while_the_clock_is_behind_does_not_expire_when_it_is_corrected()
        {
            await using var silo = await StartAsync();
            await silo.Storage.PutAsync("first", "text");

            Clock.Jump(-Decade);
            await silo.Storage.PutAsync("second", "text");
            Clock.Jump(Decade);

            Assert.Equal(["first", "second"], await ListAsync(silo.Storage));
            Assert.Null(silo.Storage.ExpiryFault);
        }

        [Fact]
        public async Task A_silo_that_starts_behind_says_so_and_its_writes_outlive_the_correction()
        {
            await using (var first = await StartAsync())
            {
                await first.Storage.PutAsync("first", "text");
            }

            // A day has passed, and the machine has not yet set its clock.
            var trueTime = Clock.GetUtcNow() + TimeSpan.FromDays(1);
            Clock = new TestClock(DateTimeOffset.UnixEpoch);
            await using var silo = await StartAsync();
            await silo.Storage.PutAsync("second", "text");
            Assert.Contains("behind the time that expiry has reached", silo.Storage.ExpiryFault);

            Clock.Jump(trueTime - Clock.GetUtcNow());

            Assert.Equal(["second"], await ListAsync(silo.Storage));
            Assert.Null(silo.Storage.ExpiryFault);
        }

        [Fact]
        public async Task The_saved_time_is_fresh_enough_to_show_a_clock_that_is_minutes_behind()
        {
            await using (var first = await StartAsync())
            {
                await first.Storage.PutAsync("first", "text");
                Clock.Pass(TimeSpan.FromMinutes(40));
                await Gate.UntilAsync(() => IsTimeSavedAsync(first.Storage));
            }

            Clock = new TestClock(Clock.GetUtcNow() - TimeSpan.FromMinutes(10));
            await using var silo = await StartAsync();
            await silo.Storage.PutAsync("second", "text");

            Assert.Contains("0:10 hours behind", silo.Storage.ExpiryFault);
        }

        [Fact]
        public async Task A_silo_serves_unexpired_state_while_the_store_with_the_clock_is_away()
        {
            await using var cluster = NewCluster(
                2,
                (silo, _) => silo.AddF2GrainStorage(GiveAnHour),
                ownerWaitSeconds: 4
            );
            await cluster.StartAsync("a", "b");
            await cluster.UntilBalancedAsync("a", stores: 2);
            var hasAClock = Serves(cluster.Storage("a"), OwnKeys.ExpiryTime);
            var (withClock, other) = hasAClock ? ("a", "b") : ("b", "a");
            var keys = Enumerable.Range(0, 1000).Select(number => $"{number}");
            var key = keys.First(key => Serves(cluster.Storage(other), GrainKey.Encode(StateCalls.IdOf(key), "state")));
            await cluster.Storage(other).PutAsync(key, "text");

            await cluster.StopAsync(withClock, other);
            await cluster.StartAsync(other);

            Assert.Equal("text", (await cluster.Storage(other).GetAsync(key)).State);
            await cluster.Storage(other).PutAsync(key, "written");
            Assert.Contains(cluster.Log.Problems, problem => problem.Contains("without its time to live"));

            static bool Serves(F2GrainStorage storage, byte[] key) =>
                storage.Node.Ownership.ServedEpoch(GrainKey.PartitionOf(key)) is not null;
        }

        [Fact]
        public async Task A_new_silo_with_a_wrong_clock_does_not_remove_the_states_that_come_to_it()
        {
            var wrong = new TestClock(Clock.GetUtcNow() + Decade);
            await using var cluster = NewCluster(2, (silo, directory) => silo.AddF2GrainStorage(options =>
                {
                    GiveAnHour(options);
                    options.Expiry.TimeProvider = directory.EndsWith("wrong", StringComparison.Ordinal) ? wrong : Clock;
                }));
            await cluster.StartAsync("a", "b");
            await cluster.UntilBalancedAsync("a", stores: 2);
            await Task.WhenAll(Enumerable.Range(0, 30).Select(key => cluster.Storage("a").PutAsync($"{key}", "text")));

            await cluster.StartAsync("wrong");
            await cluster.UntilBalancedAsync("wrong", stores: 3);

            Assert.Equal(30, (await ListAsync(cluster.Storage("wrong"))).Length);
            await cluster.Storage("wrong").CompactAsync();
            Assert.Equal(30, (await ListAsync(cluster.Storage("a"))).Length);
        }
    }

    public sealed class OverPostgreSql : ClockTests, IOverPostgreSql;
}
