using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.PostgreSql;
using F2.Orleans.Records;
using F2.TestServers;

namespace F2.Orleans.Tests.Clusters;

public abstract class ListingTests : ModeTests
{
    private const int Steady = 9000;

    [ModeFact]
    public async Task Any_silo_lists_the_states_of_all_by_type()
    {
        await using var cluster = await NewCluster().StartAsync("a", "b", "c");
        var notes = await Task.WhenAll(
            Enumerable
                .Range(0, 50)
                .Select(async key =>
                {
                    var grain = cluster.Grains("a").GetGrain<INoteGrain>($"é/{key}");
                    return (grain.GetGrainId(), "note", (await grain.Write("text")).ETag!);
                })
        );
        await cluster
            .Storage("a")
            .WriteStateAsync("first", GrainId.Create("not", "1"), new GrainState<string>("12345"));
        await cluster.Storage("a").WriteStateAsync("second", GrainId.Create("not", "1"), new GrainState<string>());

        var listed = await cluster
            .Storage("b")
            .ListStatesAsync(notes[0].Item1.Type)
            .Select(state => (state.GrainId, state.StateName, state.ETag))
            .ToListAsync();

        Assert.Equal(notes.Order(), listed.Order());
        Assert.Equal(
            [("first", 7), ("second", 0)],
            await cluster
                .Storage("c")
                .ListStatesAsync(GrainType.Create("not"))
                .Select(state => (state.StateName, state.SizeBytes))
                .Order()
                .ToListAsync()
        );
        Assert.Equal(52, await cluster.Storage("a").ListStatesAsync().CountAsync());
    }

    public sealed class Embedded : ListingTests
    {
        [Fact]
        public async Task A_steady_key_is_listed_once_through_writes_compaction_lost_replies_and_the_move_of_its_partition()
        {
            await using var cluster = new SimulatedCluster
            {
                Sizing = Tiny.Sizing with
                {
                    HotLogLengthBytes = 256 << 10,
                    MaxDirectoryBytes = 1 << 20,
                    MaxHotIndexBytes = 4 << 20,
                },
            };
            var (first, second) = (await cluster.StartAsync(), await cluster.StartAsync());
            await FillAsync(cluster, first, second);
            var calls = 0;
            cluster.Network = async message =>
            {
                await message.Deliver();
                _ =
                    message.Content is ListRequest && Interlocked.Increment(ref calls) % 2 == 0
                        ? throw new TimeoutException()
                        : 0;
            };

            List<F2StoredState> listed = [];
            await new SimulatedClients(cluster, 90).RunDuringAsync(async () =>
            {
                await foreach (var state in first.Node.ListAsync(null, default))
                {
                    listed.Add(state);
                    if (listed.Count == 1)
                    {
                        // The store that is being listed hands over a third of its partitions, and the other drops its
                        // third.
                        var third = await cluster.StartAsync();
                        await Gate.UntilAsync(async () =>
                            await third.Administrator.GetStatusAsync(default) is { IsBalanced: true, Stores.Count: 3 }
                        );
                        await Gate.UntilAsync(() =>
                            new[] { first, second }.Any(node =>
                                node.Node.Keeper.State.Holdings.All(holding =>
                                    holding.Kind is HoldingKind.Owned or HoldingKind.Nothing
                                )
                            )
                        );
                        await Task.WhenAll(first.Node.Store.CompactAsync(), second.Node.Store.CompactAsync());
                    }
                }
            });

            Assert.Equal(listed.Count, listed.DistinctBy(state => state.GrainId).Count());
            Assert.Equal(Steady, listed.Count(state => state.GrainId.Type.ToString() == "steady"));
            await Gate.UntilAsync(() => cluster.IsAtRest(3));
        }

        [Theory]
        [InlineData(true)]
        [InlineData(false)]
        public async Task A_store_that_is_away_or_goes_away_fails_the_listing(bool isAwayAtStart)
        {
            await using var cluster = new SimulatedCluster
            {
                OwnerWaitTimeout = isAwayAtStart ? TimeSpan.FromSeconds(3) : Gate.Patience,
                Sizing = Tiny.Manual,
            };
            var (first, second) = (await cluster.StartAsync(), await cluster.StartAsync());
            await FillAsync(cluster, first, second);
            cluster.Network = message =>
            {
                if (message.Content is ListRequest { Sequence: var page } && page == (isAwayAtStart ? 0 : 1))
                {
                    second.Crash();
                }

                return message.Deliver();
            };

            var failure = await Assert.ThrowsAsync<F2UnavailableException>(() =>
                first.Node.ListAsync(null, default).CountAsync().AsTask()
            );

            Assert.Contains(isAwayAtStart ? $"store {second.Node.Self.Id}" : "went away", failure.Message);
        }

        /// <summary>More than a page for each store.</summary>
        private static async Task FillAsync(SimulatedCluster cluster, SimulatedNode first, SimulatedNode second)
        {
            await Gate.UntilAsync(() => cluster.IsAtRest(2));
            foreach (
                var ids in Enumerable.Range(0, Steady).Select(key => GrainId.Create("steady", $"{key}")).Chunk(200)
            )
            {
                await Task.WhenAll(
                    ids.Select(id =>
                        (first.Node.Self.Serves(GrainKey.PartitionOf(id)) ? first : second)
                            .Node.Store.UpsertAsync(GrainKey.Encode(id, "state"), new byte[] { 1 })
                            .AsTask()
                    )
                );
            }
        }
    }

    public sealed class OverPostgreSql : ListingTests, IOverPostgreSql
    {
        [ModeFact]
        public async Task A_steady_key_is_listed_once_through_writes_and_the_move_of_its_partition()
        {
            await using var cluster = await NewCluster().StartAsync("a", "b");
            var storage = cluster.Storage("a");
            await FillAsync(storage);

            List<F2StoredState> listed = [];
            await foreach (var state in storage.ListStatesAsync())
            {
                listed.Add(state);
                if (listed.Count == 1)
                {
                    await cluster.StopAsync("b");
                    await FillAsync(storage);
                    await storage.WaitForRowsAsync();
                }
            }

            Assert.Equal(Steady, listed.Count);
            Assert.Equal(Steady, listed.DistinctBy(state => state.GrainId).Count());
        }

        [ModeTheory]
        [InlineData(true)]
        [InlineData(false)]
        public async Task A_database_that_is_away_or_goes_away_fails_the_listing(bool isAwayAtStart)
        {
            using var proxy = new TcpProxy(Mode.Database.ConnectionString);
            await using (var filling = await StartSiloAsync())
            {
                await FillAsync(filling.Storage);
            }

            await using var silo = await StartSiloAsync(
                options => options.OwnerWaitTimeout = TimeSpan.FromSeconds(5),
                silo => silo.AddF2PostgreSqlGrainStorage(proxy.ConnectionString)
            );
            await using var states = silo.Storage.ListStatesAsync().GetAsyncEnumerator();
            if (!isAwayAtStart)
            {
                Assert.True(await states.MoveNextAsync());
            }

            proxy.Cut();
            var failure = await Assert.ThrowsAsync<F2UnavailableException>(async () =>
            {
                while (await states.MoveNextAsync()) { }
            });
            proxy.Heal();

            Assert.Contains($"PostgreSQL at 127.0.0.1:{proxy.Port}", failure.Message);
        }

        /// <summary>More than a page.</summary>
        private static async Task FillAsync(F2GrainStorage storage)
        {
            foreach (var keys in Enumerable.Range(0, Steady).Chunk(1000))
            {
                await Task.WhenAll(keys.Select(key => storage.PutAsync($"{key}", "text")));
            }
        }
    }
}
