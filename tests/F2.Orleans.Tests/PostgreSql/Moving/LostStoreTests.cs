using F2.Orleans.Embedded.State;
using F2.Orleans.Tests.Clusters;
using F2.Storage.Hosting;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql.Moving;

/// <summary>The SQL function by which an operator stops waiting for a store.</summary>
public sealed class LostStoreTests
{
    [PostgreSqlFact]
    public async Task A_lost_stores_partitions_start_empty_once_all_others_have_moved_in()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 3);
        var (lost, lostKeys) = await DescribeAsync(directories[2]);
        await rig.StartAsync(directories[0]);
        var awaited = await rig.CountAwaitedAsync();

        await rig.Database.ExecuteAsync("SELECT f2.give_up_store($1)", lost);
        Assert.Equal(awaited, await rig.CountAwaitedAsync());
        var node = await rig.StartAsync(directories[1]);

        var expected = states.Select((state, key) => lostKeys.Contains(key) ? Stored.Absent : state);
        Assert.Equal(expected, await MoveRig.ReadAllAsync(node));
        await rig.AssertRefusedAsync(directories[2], "were given up");
    }

    [PostgreSqlTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task The_operator_must_say_whether_the_rows_of_a_lost_store_stay(bool keepsRows)
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 1);
        var (lost, _) = await DescribeAsync(directories[0]);
        var sent = await rig.CrashAtAsync(directories[0], (call, _) => call.IsCallOf("finish_upload"));

        var undecided = await Assert.ThrowsAsync<PostgresException>(() =>
            rig.Database.ExecuteAsync("SELECT f2.give_up_store($1)", lost)
        );
        var unknown = await Assert.ThrowsAsync<PostgresException>(() =>
            rig.Database.ExecuteAsync("SELECT f2.give_up_store($1)", Guid.NewGuid())
        );
        await rig.Database.ExecuteAsync("SELECT f2.give_up_store($1, $2)", lost, keepsRows);
        await sent.Last(call => call.IsCallOf("upload_rows")).Deliver();

        Assert.Contains("may be all that is left", undecided.MessageText);
        Assert.Contains("awaited_store", unknown.Hint);
        var expected = states.Select(state => keepsRows ? state : Stored.Absent);
        Assert.Equal(expected, await MoveRig.ReadAllAsync(await rig.StartAsync()));
    }

    [PostgreSqlFact]
    public async Task Kept_rows_stay_if_the_lost_store_had_handed_other_partitions_on()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (old, states) = await rig.CreateClusterAsync(stores: 1);
        var (lost, _) = await DescribeAsync(old[0]);
        await rig.CrashAtAsync(old[0], (call, _) => call.IsCallOf("upload_rows"), isDelivered: true);
        await using var embedded = new SimulatedCluster();
        var first = await embedded.StartAsync(SimulatedDisk.Load(old[0]));
        var joiner = await embedded.StartAsync();
        await Gate.UntilAsync(() => embedded.IsAtRest(stores: 2));
        var current = await rig.CrashAsync(joiner, first);
        var node = await rig.StartAsync(current[0]);

        await Assert.ThrowsAsync<PostgresException>(() =>
            rig.Database.ExecuteAsync("SELECT f2.give_up_store($1)", lost)
        );
        await rig.Database.ExecuteAsync("SELECT f2.give_up_store($1, true)", lost);

        Assert.Equal(states, await MoveRig.ReadAllAsync(node));
    }

    [PostgreSqlFact]
    public async Task A_staged_copy_moves_in_if_a_third_store_has_heard_that_its_lost_source_released_it()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 3);
        var (lost, lostKeys) = await DescribeAsync(directories[2]);
        var (witness, target) = (directories[0], directories[1]);
        await PretendHandoffAsync(source: lost, target, witness);
        await rig.StartAsync(witness);
        await rig.AssertRefusedAsync(target, "Move that store in first");

        await rig.Database.ExecuteAsync("SELECT f2.give_up_store($1)", lost);

        var expected = states.Select((state, key) => lostKeys.Contains(key) ? Stored.Absent : state);
        Assert.Equal(expected, await MoveRig.ReadAllAsync(await rig.StartAsync(target)));
    }

    /// <summary>Makes the target's partitions staged copies, of whose release only the witness knows.</summary>
    private static async Task PretendHandoffAsync(Guid source, string target, string witness)
    {
        const long Attempt = 7;
        var (targetId, _) = await DescribeAsync(target);
        await MoveRig.ChangeStateAsync(witness, (_, state) => state with { Map = state.Map.With(Released) });
        await MoveRig.ChangeStateAsync(target, (_, state) => state.With(Staged) with { Map = state.Map.With(Kept) });

        PartitionEntry Released(int partition, PartitionEntry entry) =>
            entry.Owner == targetId ? entry with { Epoch = entry.Epoch + 1, Attempt = Attempt } : entry;

        PartitionEntry Kept(int partition, PartitionEntry entry) =>
            entry.Owner == targetId ? entry with { Owner = source } : entry;

        static Holding Staged(int partition, Holding holding) =>
            holding.Kind == HoldingKind.Owned ? new Holding(HoldingKind.Staged, holding.Epoch, Attempt) : holding;
    }

    private static async Task<(Guid Id, HashSet<int> Keys)> DescribeAsync(string directory)
    {
        await using var reader = await StoreReader.OpenAsync(directory);
        HashSet<int> keys = [];
        for (var key = 0; key < MoveRig.Keys; key++)
        {
            if (await reader.ReadAsync(TestNode.KeyOf($"{key}")) is not null)
            {
                keys.Add(key);
            }
        }

        Assert.NotEmpty(keys);
        return (reader.Info.StoreId, keys);
    }
}
