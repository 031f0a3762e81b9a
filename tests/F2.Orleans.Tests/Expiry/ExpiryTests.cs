using F2.Orleans.Tests.Operations;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Runtime.Hosting;
using Orleans.Storage;

namespace F2.Orleans.Tests.Expiry;

/// <summary>What callers see of expiry, in each mode.</summary>
public abstract class ExpiryTests : ExpiryRig
{
    private static readonly TimeSpan Millisecond = TimeSpan.FromMilliseconds(1);

    [ModeFact]
    public async Task A_state_lives_for_its_time_after_its_last_write_and_a_read_does_not_renew_it()
    {
        await using var silo = await StartWithoutSweepsAsync();
        await silo.Storage.PutAsync("a", "first");
        Clock.Pass(Hour / 2);
        var etag = await silo.Storage.PutAsync("a", "second");
        var deadline = Clock.GetUtcNow() + Hour;

        Clock.Pass(Hour - Millisecond);
        Assert.True(await silo.Storage.GetAsync("a") is { State: "second", RecordExists: true });
        var listed = await silo.Storage.ListStatesAsync().SingleAsync();
        Assert.Equal((etag, "\"second\"".Length, deadline), (listed.ETag, listed.SizeBytes, listed.ExpiresAt));

        Clock.Pass(Millisecond);
        Assert.True(await silo.Storage.GetAsync("a") is { State: "", RecordExists: false, ETag: null });
    }

    [ModeFact]
    public async Task An_old_ETag_conflicts_as_after_a_clear_and_no_ETag_is_needed_to_write_again()
    {
        await using var silo = await StartWithoutSweepsAsync();
        var written = new GrainState<string>("late", await silo.Storage.PutAsync("written", "old"));
        var cleared = new GrainState<string>("", await silo.Storage.PutAsync("cleared", "old"));
        await silo.Storage.PutAsync("fresh", "old");
        Clock.Pass(Hour);

        var conflict = await Assert.ThrowsAsync<InconsistentStateException>(() =>
            silo.Storage.WriteStateAsync("state", StateCalls.IdOf("written"), written)
        );
        await Assert.ThrowsAsync<InconsistentStateException>(() =>
            silo.Storage.ClearStateAsync("state", StateCalls.IdOf("cleared"), cleared)
        );
        await silo.Storage.WriteStateAsync("state", StateCalls.IdOf("fresh"), new GrainState<string>("new"));

        Assert.Null(conflict.StoredEtag);
        Assert.Equal(["fresh"], await ListAsync(silo.Storage));
    }

    [ModeFact]
    public async Task What_a_read_or_a_listing_found_expired_comes_back_from_no_tier_when_the_clock_steps_back()
    {
        string[] keys = ["read", .. Enumerable.Range(0, 300).Select(number => $"listed {number}")];
        await using (var forever = await StartSiloAsync())
        {
            await Task.WhenAll(keys.Select(key => forever.Storage.PutAsync(key, "in the cold log")));
            await forever.Storage.CompactAsync();
        }

        await using (var silo = await StartWithoutSweepsAsync())
        {
            await Task.WhenAll(keys.Select(key => silo.Storage.PutAsync(key, "expires")));
            Clock.Pass(Hour);
            Assert.False((await silo.Storage.GetAsync("read")).RecordExists);
            Assert.Empty(await ListAsync(silo.Storage));
        }

        Clock.Jump(-2 * Hour);
        await using var restarted = await StartWithoutSweepsAsync();
        Assert.False((await restarted.Storage.GetAsync("read")).RecordExists);
        await restarted.Storage.CompactAsync();
        Assert.Empty(await ListAsync(restarted.Storage));
    }

    [ModeFact]
    public async Task A_state_that_has_moved_in_expires_and_is_not_fetched_from_the_old_provider_again()
    {
        IGrainStorage old = new OldStorage();
        await old.WriteStateAsync("state", StateCalls.IdOf("read"), new GrainState<string>("old"));
        await old.WriteStateAsync("state", StateCalls.IdOf("swept"), new GrainState<string>("old"));
        await using var silo = await StartSiloAsync(
            GiveAnHour + (Action<F2GrainStorageOptions>)(options => options.MoveInFrom = "old"),
            builder => builder.Services.AddGrainStorage("old", (_, _) => old)
        );
        Assert.Equal("old", (await silo.Storage.GetAsync("read")).State);
        Assert.Equal("old", (await silo.Storage.GetAsync("swept")).State);

        Clock.Pass(Hour);

        Assert.False((await silo.Storage.GetAsync("read")).RecordExists);
        await silo.Storage.CompactAsync();
        Assert.False((await silo.Storage.GetAsync("read")).RecordExists);
        Assert.False((await silo.Storage.GetAsync("swept")).RecordExists);
    }

    [ModeFact]
    public async Task A_change_of_the_option_affects_only_later_writes()
    {
        await using (var without = await StartSiloAsync())
        {
            await without.Storage.PutAsync("before", "text");
        }

        await using (var with = await StartAsync())
        {
            await with.Storage.PutAsync("during", "text");
            await with.Storage.PutAsync("rewritten", "text");
            await with.Storage.PutAsync("held", "text");
        }

        await using var removed = await StartSiloAsync(options => options.Expiry.TimeProvider = Clock);
        await removed.Storage.PutAsync("rewritten", "text");
        var held = await removed.Storage.GetAsync("held");
        Clock.Pass(2 * Hour);

        await Assert.ThrowsAsync<InconsistentStateException>(() =>
            removed.Storage.WriteStateAsync("state", StateCalls.IdOf("held"), held)
        );
        Assert.Equal(["before", "rewritten"], await ListAsync(removed.Storage));
    }

    [ModeFact]
    public async Task A_grain_type_gives_its_time_to_live_to_its_grains_alone()
    {
        await using var silo = await StartSiloAsync(options =>
        {
            options.Expiry.TimeProvider = Clock;
            options.Expiry.ByGrainType["note"] = Hour;
        });
        await silo.Client.GetGrain<INoteGrain>("note").Write("text");
        await silo.Storage.PutAsync("other", "text");
        Assert.Equal(["note", "other"], await ListAsync(silo.Storage));

        Clock.Pass(Hour);

        Assert.Equal(["other"], await ListAsync(silo.Storage));
    }

    [ModeFact]
    public async Task A_store_that_nobody_calls_removes_its_expired_states_also_after_a_restart()
    {
        await using (var first = await StartAsync())
        {
            await first.Storage.PutAsync("early", "text");
            Clock.Pass(Hour / 2);
            await first.Storage.PutAsync("late", "text");
            Clock.Pass(Hour * 0.75);
            await UntilRemovedAsync(first.Storage, "early", stepsMayPass: TimeSpan.Zero);
            Assert.True(await IsStoredAsync(first.Storage, "late"));
        }

        await using var second = await StartAsync();
        await UntilRemovedAsync(second.Storage, "late", stepsMayPass: TimeSpan.FromMinutes(1));
    }

    [ModeFact]
    public async Task Each_silo_removes_the_expired_states_of_the_partitions_that_come_to_it()
    {
        var keys = Enumerable.Range(0, 60).Select(number => $"{number}").ToList();
        await using var cluster = NewCluster(2, (silo, _) =>
            silo.Services.Configure<F2GrainStorageOptions>("Default", GiveAnHour)
        );
        await cluster.StartAsync("a", "b");
        await cluster.UntilBalancedAsync("a", stores: 2);
        await Task.WhenAll(keys.Select(key => cluster.Storage("a").PutAsync(key, "text")));
        await cluster.StartAsync("c");
        await cluster.UntilBalancedAsync("c", stores: 3);
        Assert.Equal(
            keys.Count,
            await cluster.Storage("c").ListStatesAsync().CountAsync(state => state.ExpiresAt is not null)
        );

        Clock.Pass(2 * Hour);

        foreach (var key in keys)
        {
            await UntilRemovedAsync(cluster.Storage("b"), key, stepsMayPass: TimeSpan.FromSeconds(10));
        }
    }

    /// <summary>A sweep rests by the test's clock, so time may have to pass for the next one.</summary>
    private Task UntilRemovedAsync(F2GrainStorage storage, string key, TimeSpan stepsMayPass) =>
        Gate.UntilAsync(async () =>
        {
            Clock.Pass(stepsMayPass);
            return !await IsStoredAsync(storage, key);
        });

    public sealed class Embedded : ExpiryTests
    {
        [Fact]
        public async Task The_disk_space_of_expired_states_is_given_back_without_any_call()
        {
            const int States = 4000;
            const int StateBytes = 1000;
            await using var silo = await StartAsync();
            await Task.WhenAll(
                Enumerable.Range(0, States).Select(key => silo.Storage.PutAsync($"{key}", new('x', StateBytes)))
            );
            Assert.True(LogBytes() > States * StateBytes);

            Clock.Pass(2 * Hour);

            await Gate.UntilAsync(() => LogBytes() < States * StateBytes / 20);

            long LogBytes() => silo.Storage.GetStatistics() is var now ? now.HotLogBytes + now.ColdLogBytes : 0;
        }
    }

    public sealed class OverPostgreSql : ExpiryTests, IOverPostgreSql;
}
