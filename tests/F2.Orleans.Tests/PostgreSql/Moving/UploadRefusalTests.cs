using F2.Orleans.Embedded.State;
using F2.Orleans.Tests.Tool;
using F2.Storage;

namespace F2.Orleans.Tests.PostgreSql.Moving;

/// <summary>Stores that must not move in. Each refusal leaves the directory and the database as they were.</summary>
public sealed class UploadRefusalTests
{
    [PostgreSqlFact]
    public async Task A_dataset_with_state_of_its_own_takes_no_store()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, _) = await rig.CreateClusterAsync(stores: 1);
        var node = await rig.StartAsync();
        await node.WriteAsync("a", "text");
        await node.StopAsync();

        await rig.AssertRefusedAsync(directories[0], "has state of its own");
    }

    [PostgreSqlFact]
    public async Task A_database_that_is_restored_to_before_the_upload_does_not_start_empty()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, _) = await rig.CreateClusterAsync(stores: 1);
        await (await rig.StartAsync()).StopAsync();
        var running = await rig.StartAsync(directories[0]);

        await rig.Database.ExecuteAsync("UPDATE f2.dataset SET embedded_dataset = NULL");
        await rig.Database.ExecuteAsync("DELETE FROM f2.session");
        await rig.Database.ExecuteAsync("DELETE FROM f2.upload");
        await rig.Database.ExecuteAsync("DELETE FROM f2.state");

        await Gate.UntilAsync(() =>
            running.Log.Entries.Any(entry => entry.Text.Contains("is no longer in", StringComparison.Ordinal))
        );
        await running.CrashAsync();
        await rig.AssertRefusedAsync(directories[0], "from before the embedded state moved in");
    }

    [PostgreSqlFact]
    public async Task A_store_of_another_dataset_and_a_copy_of_one_that_has_moved_in_are_refused()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (ours, _) = await rig.CreateClusterAsync(stores: 2);
        var (theirs, _) = await rig.CreateClusterAsync(stores: 1);
        var copy = rig.Copy(ours[0]);
        await rig.StartAsync(ours[0]);

        await rig.AssertRefusedAsync(theirs[0], "came from another embedded dataset");
        await rig.AssertRefusedAsync(copy, "has moved in already");
    }

    [PostgreSqlFact]
    public async Task A_store_is_refused_if_another_has_uploaded_one_of_its_partitions()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, _) = await rig.CreateClusterAsync(stores: 2);
        await MoveRig.ChangeStateAsync(directories[1], InheritEverything);
        await rig.StartAsync(directories[0]);

        await rig.AssertRefusedAsync(directories[1], "Another store has uploaded");

        static LocalState InheritEverything(Guid store, LocalState state) =>
            (state with { Map = state.Map.With((partition, _) => state.Map.TakenBy(store, partition)) }).Settle(store);
    }

    [PostgreSqlFact]
    public async Task A_store_that_is_restored_contested_lacking_or_damaged_is_refused()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, _) = await rig.CreateClusterAsync(stores: 1);
        var store = directories[0];

        var backup = rig.NewDirectory();
        var restored = rig.NewDirectory();
        await ToolRun.OkAsync("backup", store, backup);
        await ToolRun.OkAsync("restore", restored, backup);
        await rig.AssertRefusedAsync(restored, "It was restored");

        var contested = rig.Copy(store);
        await MoveRig.ChangeStateAsync(contested, (_, state) => state.With((_, holding) => holding.Contest()));
        await rig.AssertRefusedAsync(contested, "ResolveConflictsAsync");

        var lacking = rig.Copy(store);
        await MoveRig.ChangeStateAsync(lacking, (_, state) =>
            LocalState.Empty with
            {
                Map = state.Map.With((_, entry) => entry with { Attempt = 1 }),
            }
        );
        await rig.AssertRefusedAsync(lacking, "ResetMissingPartitionsAsync");

        var (damaged, _) = await rig.CreateLargeStoreAsync();
        var log = Directory.GetFiles(damaged, "hot-*").Single();
        var bytes = await File.ReadAllBytesAsync(log);
        bytes[bytes.Length / 2] ^= 1;
        await File.WriteAllBytesAsync(log, bytes);
        await rig.AssertRefusedAsync<F2StorageException>(damaged, "f2 salvage");
    }
}
