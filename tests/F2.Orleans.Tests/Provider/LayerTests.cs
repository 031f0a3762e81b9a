using Orleans.Transactions;

namespace F2.Orleans.Tests.Provider;

/// <summary>The parts of Orleans that are built on grain storage, each across a restart.</summary>
public abstract class LayerTests : ModeTests
{
    [ModeFact]
    public async Task A_stream_subscription_outlives_the_silo()
    {
        await using (var silo = await StartAsync())
        {
            await silo.Client.GetGrain<IListenerGrain>("listener").Subscribe("news");
        }

        await using var restarted = await StartAsync();
        await restarted.Client.GetGrain<IListenerGrain>("publisher").Publish("news", "after the restart");
        await Gate.UntilAsync(async () =>
            await restarted.Client.GetGrain<IListenerGrain>("listener").Heard() == "after the restart"
        );

        Task<TestSilo> StartAsync() =>
            StartSiloAsync(configure: silo =>
                Mode.AddStorage(silo, options => options.DataDirectory = Root["pubsub"], "PubSubStore")
                    .AddMemoryStreams(ListenerGrain.Streams)
            );
    }

    [ModeFact]
    public async Task Transactions_commit_or_abort_as_a_whole()
    {
        await using (var silo = await StartSiloAsync(configure: silo => silo.UseTransactions()))
        {
            var teller = silo.Client.GetGrain<ITellerGrain>("teller");
            await silo.Client.GetGrain<IAccountGrain>("a").Add(100);
            await teller.Transfer("a", "b", 30);
            await Assert.ThrowsAsync<OrleansTransactionAbortedException>(() => teller.Transfer("a", "b", 71));
        }

        await using var restarted = await StartSiloAsync(configure: silo => silo.UseTransactions());
        Assert.Equal(
            (70, 30),
            (
                await restarted.Client.GetGrain<IAccountGrain>("a").Balance(),
                await restarted.Client.GetGrain<IAccountGrain>("b").Balance()
            )
        );
    }

    [ModeTheory]
    [InlineData(typeof(LogLedgerGrain))]
    [InlineData(typeof(StateLedgerGrain))]
    public async Task Event_sourced_grains_go_on_from_their_last_event(Type grain)
    {
        for (var run = 1; run <= 2; run++)
        {
            await using var silo = await StartSiloAsync(configure: silo =>
                silo.AddLogStorageBasedLogConsistencyProvider().AddStateStorageBasedLogConsistencyProvider()
            );
            var ledger = silo.Client.GetGrain<ILedgerGrain>("ledger", grain.FullName);
            await ledger.Add(5);
            await ledger.Add(7);
            Assert.Equal((12 * run, 2 * run), await ledger.Read());
        }
    }

    public sealed class Embedded : LayerTests;

    public sealed class OverPostgreSql : LayerTests, IOverPostgreSql;
}
