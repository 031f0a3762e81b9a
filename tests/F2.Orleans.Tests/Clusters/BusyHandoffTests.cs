using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Tests.Clusters;

/// <summary>Handoffs under more changes than they may remember.</summary>
public class BusyHandoffTests
{
    private const int ChangedKeyBytes = 4000;

    [Fact]
    public async Task Writers_of_new_keys_wait_for_a_handoff_that_cannot_keep_up_and_none_is_lost()
    {
        const int Keys = 2000;
        await using var cluster = new SimulatedCluster
        {
            Sizing = Tiny.Manual,
            Adjust = settings => settings with { ChangedKeyBytes = ChangedKeyBytes, CallTimeout = Gate.Patience },
        };
        var source = await cluster.StartAsync(initialSiloCount: 1);
        await source.WriteAllAsync(200, "before");
        var copying = new Gate();
        cluster.Network = async message =>
        {
            await (message.Content is HandoffStep { Sequence: 1 } ? copying.PassAsync() : Task.CompletedTask);
            await message.Deliver();
        };
        var target = await cluster.StartAsync();
        await copying.Reached;

        var moving = Enumerable
            .Range(200, Keys)
            .Where(key => source.Node.Self.Status().Transfers.ContainsKey(NodeCalls.PartitionOf(key)))
            .ToList();
        var written = 0;
        while (written < moving.Count && await TryWriteAtOnceAsync(source, moving[written], "during"))
        {
            written++;
        }

        var fitting = ChangedKeyBytes / SimulatedClients.KeyOf(0).Length;
        Assert.InRange(written, 20, fitting);
        var writing = Task.WhenAll(moving[written..].Select(key => source.WriteAsync(key, "during")));
        await cluster.LetGossipRunAsync();

        Assert.Null((await source.ReadAsync(moving[written])).Text);
        copying.Open();
        await writing;
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        Assert.All(await Task.WhenAll(moving.Select(key => target.ReadAsync(key))), found =>
            Assert.Equal("during", found.Text)
        );
    }

    [Fact]
    public async Task A_change_that_is_sent_during_the_scan_is_not_covered_by_what_the_scan_had_read_ahead()
    {
        const int Keys = 60;

        // With one chain, the scan reads every record before it gives out the first.
        await using var cluster = new SimulatedCluster
        {
            Sizing = Tiny.Manual with { HashMask = Tiny.OneChain },
            HandoffBytesPerSecond = 2000,
            Adjust = settings => settings with { ChangedKeyBytes = ChangedKeyBytes / 4, StepBytes = 1 },
        };
        var source = await cluster.StartAsync(initialSiloCount: 1);
        await source.WriteAllAsync(Keys, "before the scan, and long enough to slow it");
        var scanning = new TaskCompletionSource();
        cluster.Network = message =>
        {
            _ = message.Content is HandoffStep { Sequence: 1 } && scanning.TrySetResult();
            return message.Deliver();
        };
        var target = await cluster.StartAsync();
        await scanning.Task;

        foreach (var key in Enumerable.Range(0, Keys))
        {
            await source.WriteAsync(key, key % 2 == 0 ? "during" : null);
        }

        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        foreach (var key in Enumerable.Range(0, Keys))
        {
            Assert.Equal(key % 2 == 0 ? "during" : null, (await target.ReadAsync(key)).Text);
        }
    }

    [Fact]
    public async Task Writers_go_on_while_the_scan_waits_for_the_disk()
    {
        const int Keys = 600;
        await using var cluster = new SimulatedCluster
        {
            Sizing = Tiny.Manual,
            Adjust = settings => settings with { ChangedKeyBytes = ChangedKeyBytes },
        };
        var source = await cluster.StartAsync(initialSiloCount: 1);
        await source.WriteAllAsync(Keys, "before");
        await source.Node.Store.PushToDiskAsync();
        var scanning = Gate.OnRead(source.Disk, _ => source.Node.Self.Status().Transfers.Count > 0);
        var target = await cluster.StartAsync();
        await scanning.Reached;

        // The keys that move are several times as many as the handoff may remember.
        await source.WriteAllAsync(Keys, "during");

        Assert.Empty(target.KeysServedBy(Keys));
        scanning.Open();
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        var found = await Task.WhenAll(Enumerable.Range(0, Keys).Select(key => target.ReadAsync(key)));
        Assert.All(found, state => Assert.Equal("during", state.Text));
    }

    [Fact]
    public void Taking_keys_gives_their_memory_back()
    {
        var changed = new ChangedKeys(ChangedKeyBytes);
        var keys = Enumerable.Range(0, 100).Select(SimulatedClients.KeyOf).ToList();
        keys.ForEach(changed.Add);
        keys.ForEach(changed.Add);
        Assert.True(changed.IsFull);

        Assert.Equal(100, changed.Take(int.MaxValue, _ => true).Count);
        Assert.Equal(0, changed.Bytes);
        Assert.All(keys, key => Assert.True(changed.MayHaveBeenTaken(key)));
    }

    /// <summary>Returns false if the write would have to wait to get into its partition.</summary>
    private static async Task<bool> TryWriteAtOnceAsync(SimulatedNode node, int key, string text)
    {
        var value = StoredValue.Of(ValueKind.Serialized, text.Utf8());
        var write = new Operation(OperationKind.Write, SimulatedClients.KeyOf(key), value);
        if (!node.Node.Partitions.TryChange(write, caller: null, out var writing, default))
        {
            return false;
        }

        Assert.True((await writing).Succeeded);
        return true;
    }
}
