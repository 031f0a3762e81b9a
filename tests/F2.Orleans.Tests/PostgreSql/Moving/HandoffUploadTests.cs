using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.PostgreSql.Moving;

/// <summary>Two stores that stopped while the target had a staged copy, and did not know the outcome.</summary>
public sealed class HandoffUploadTests
{
    [PostgreSqlFact]
    public async Task A_staged_copy_moves_in_if_its_source_has_released_it()
    {
        await using var rig = await MoveRig.CreateAsync();
        await using var embedded = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var source = await embedded.StartAsync(initialSiloCount: 1);
        await source.WriteAllAsync(MoveRig.Keys, "before");
        var states = await MoveRig.ReadAllAsync(source);
        embedded.CutOffAfterLastStep(source);
        var target = await embedded.StartAsync();
        await Gate.UntilAsync(() => source.DurableState.Held(HoldingKind.Released).Any());

        await AssertMovesInSourceFirstAsync(rig, source, target, states);
    }

    [PostgreSqlFact]
    public async Task A_staged_copy_is_left_out_if_its_source_has_gone_on_writing()
    {
        await using var rig = await MoveRig.CreateAsync();
        await using var embedded = new SimulatedCluster();
        var source = await embedded.StartAsync(initialSiloCount: 1);
        await source.WriteAllAsync(MoveRig.Keys, "before");
        var target = await embedded.StartAsync(beforeJoining: node => CrashOnceStaged(embedded, node));
        await Gate.UntilAsync(() => !target.IsAlive);
        await source.WriteAllAsync(MoveRig.Keys, "after");

        await AssertMovesInSourceFirstAsync(rig, source, target, await MoveRig.ReadAllAsync(source));
    }

    private static void CrashOnceStaged(SimulatedCluster embedded, SimulatedNode target) =>
        embedded.Network = async message =>
        {
            await message.Deliver();
            if (message.Content is HandoffStep { IsLast: true })
            {
                target.Crash();
                throw new TimeoutException();
            }
        };

    private static async Task AssertMovesInSourceFirstAsync(
        MoveRig rig,
        SimulatedNode source,
        SimulatedNode target,
        Stored[] states
    )
    {
        Assert.NotEmpty(target.DurableState.Held(HoldingKind.Staged));
        var directories = await rig.CrashAsync(source, target);

        await rig.AssertRefusedAsync(directories[1], "Move that store in first");
        await rig.StartAsync(directories[0]);
        var node = await rig.StartAsync(directories[1]);

        Assert.Equal(0, await rig.CountAwaitedAsync());
        Assert.Equal(states, await MoveRig.ReadAllAsync(node));
    }
}
