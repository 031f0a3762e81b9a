using System.Security.Cryptography;
using F2.Orleans.Records;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Configuration;
using Orleans.Storage;

namespace F2.Orleans.Tests.Clusters;

/// <summary>
/// Real silos with a low <c>MaxMessageBodySize</c>. A message above it would close their connection, which Orleans
/// logs.
/// </summary>
public abstract class MessageSizeTests : ModeTests
{
    [ModeTheory]
    [InlineData(4 << 20, 4 << 20, 5 << 20)]
    [InlineData(128 << 10, 100 << 20, 1 << 20)]
    [InlineData(100 << 20, 128 << 10, 1 << 20)]
    public async Task Any_state_is_written_read_listed_and_moved(int firstLimit, int secondLimit, int largeBytes)
    {
        await using var cluster = await ClusterWithLimits(firstLimit, secondLimit).StartAsync("first", "second");
        await cluster.UntilBalancedAsync("first", 2);
        var status = await cluster.Storage("first").GetClusterStatusAsync();
        var remote = Enumerable
            .Range(0, 3000)
            .Select(key => $"{key}")
            .Where(key => IsOnSecond(GrainId.Create("blob", key)));
        var longKeys = Enumerable.Range(0, 100).Select(key => $"{key}".PadRight(F2Store.MaxKeyBytes - 100, 'k'));

        // Many that fill a message together, some around the size that fills one alone, and some with the longest keys.
        var limit = Math.Min(firstLimit, secondLimit);
        int[] sizes =
        [
            largeBytes,
            limit + 1,
            limit,
            limit - 100,
            limit / 2,
            (limit / 2) - 100,
            .. Enumerable.Repeat(100_000, 150),
        ];
        var states = remote
            .Zip(sizes)
            .Concat(
                longKeys
                    .Where(key => IsOnSecond(GrainId.Create("blob", key)))
                    .Take(8)
                    .Select(key => (First: key, Second: 70_000))
            )
            .ToDictionary(
                state => GrainId.Create("blob", state.First),
                state => RandomNumberGenerator.GetBytes(state.Second)
            );

        await Task.WhenAll(
            states.Select(state =>
                cluster.Storage("first").WriteStateAsync("s", state.Key, new GrainState<byte[]>(state.Value))
            )
        );
        await ReadAllAsync(cluster.Storage("first"), states);
        Assert.Equal(states.Count, await cluster.Storage("first").ListStatesAsync().CountAsync());

        await MovePartitionsAsync(cluster);
        await ReadAllAsync(cluster.Storage("second"), states);
        Assert.DoesNotContain(cluster.Log.Problems, problem => problem.Contains("Invalid body size"));
        await Gate.UntilAsync(() =>
            cluster.Storage("first").NodeIfOpen.Parts.Shelf.Count
                + cluster.Storage("second").NodeIfOpen.Parts.Shelf.Count
            == 0
        );

        bool IsOnSecond(GrainId id) =>
            status.Partitions[GrainKey.PartitionOf(id)].Owner == cluster.Storage("second").StoreId;
    }

    [ModeFact]
    public async Task A_key_that_fits_no_message_fails_alone_and_names_the_option()
    {
        await using var cluster = await ClusterWithLimits(48 << 10, 48 << 10).StartAsync("first", "second");
        await cluster.UntilBalancedAsync("first", 2);
        var ids = Enumerable.Range(0, 40).Select(key => GrainId.Create("blob", $"{key}".PadRight(60_000, 'k')));

        var failures = await Task.WhenAll(
            ids.Select(id =>
                Record.ExceptionAsync(() =>
                    cluster.Storage("first").WriteStateAsync("s", id, new GrainState<byte[]>([1]))
                )
            )
        );

        Assert.Contains(failures, failure => failure is not null);
        Assert.All(failures.OfType<Exception>(), failure =>
            Assert.Contains("MaxMessageBodySize is 49152", failure.Message)
        );
        Assert.DoesNotContain(cluster.Log.Problems, problem => problem.Contains("Invalid body size"));
    }

    /// <summary>Takes partitions from the second silo, which keeps running.</summary>
    private protected abstract Task MovePartitionsAsync(TestCluster cluster);

    private static Task ReadAllAsync(F2GrainStorage storage, Dictionary<GrainId, byte[]> states) =>
        Task.WhenAll(
            states.Select(async state =>
            {
                var read = new GrainState<byte[]>();
                await storage.ReadStateAsync("s", state.Key, read);
                Assert.True(state.Value.AsSpan().SequenceEqual(read.State));
            })
        );

    private TestCluster ClusterWithLimits(int firstLimit, int secondLimit) =>
        NewCluster(
            initialSiloCount: 2,
            (silo, directory) =>
                silo.Configure<SiloMessagingOptions>(options =>
                        options.MaxMessageBodySize = directory == Root["first"] ? firstLimit : secondLimit
                    )
                    .Services.AddSingleton<IGrainStorageSerializer, OrleansGrainStorageSerializer>(),
            ownerWaitSeconds: 100
        );

    public sealed class Embedded : MessageSizeTests
    {
        private protected override Task MovePartitionsAsync(TestCluster cluster) =>
            cluster.Storage("first").DrainAsync(cluster.Storage("second").StoreId).WaitAsync(Gate.Patience);
    }

    public sealed class OverPostgreSql : MessageSizeTests, IOverPostgreSql
    {
        private protected override async Task MovePartitionsAsync(TestCluster cluster)
        {
            await cluster.StartAsync("third");
            await cluster.UntilBalancedAsync("first", 3);
        }
    }
}
