using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using F2.Orleans.Transport;

namespace F2.Orleans.Tests.Clusters;

/// <summary>A change that has failed with "may or may not have been made" is never made after that.</summary>
public class GivenUpChangeTests
{
    private const string InDoubt = "may or may not have been made";

    [Fact]
    public async Task It_does_not_undo_a_later_write_while_an_older_batch_awaits_its_reply()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var keys = await FillAsync(cluster, owner);
        var slow = new Gate();
        Message? givenUp = null;
        cluster.Network = async message =>
        {
            if (IsChangeOf(message, keys[0]))
            {
                await slow.PassAsync();
            }
            else if (IsChangeOf(message, keys[1]) && givenUp is null)
            {
                givenUp = message;
                throw new SiloUnavailableException();
            }

            await message.Deliver();
        };
        var older = caller.WriteAsync(keys[0], "slow");
        await slow.Reached;

        Assert.Contains(
            InDoubt,
            (await Assert.ThrowsAsync<F2UnavailableException>(() => caller.WriteAsync(keys[1], "given up"))).Message
        );
        await caller.WriteAsync(keys[1], "later", (await caller.ReadAsync(keys[1])).Version);
        await givenUp.Deliver();

        Assert.Equal("later", (await owner.ReadAsync(keys[1])).Text);
        slow.Open();
        await older;
    }

    [Theory]
    [InlineData("given up", false, "later")]
    [InlineData(null, false, "later")]
    [InlineData("given up", true, null)]
    public async Task It_does_not_undo_a_later_change_through_another_silo(
        string? givenUpText,
        bool expectsAbsence,
        string? laterText
    )
    {
        await using var cluster = new SimulatedCluster { OwnerWaitTimeout = TimeSpan.FromMilliseconds(500) };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        await (expectsAbsence ? owner.WriteAsync(key, null) : Task.CompletedTask);
        Message? givenUp = null;
        cluster.Network = message =>
        {
            givenUp ??= IsChangeOf(message, key) ? message : null;
            return givenUp is null ? message.Deliver() : throw new SiloUnavailableException();
        };

        await UntilInDoubtAsync(() => caller.WriteAsync(key, givenUpText, expectsAbsence ? 0 : null));
        await owner.WriteAsync(key, laterText, (await owner.ReadAsync(key)).Version);
        await givenUp.Deliver();

        Assert.Equal(laterText, (await owner.ReadAsync(key)).Text);
    }

    [Fact]
    public async Task A_call_waits_for_a_change_of_its_key_that_is_stuck_in_the_engine()
    {
        await using var cluster = new SimulatedCluster
        {
            OwnerWaitTimeout = TimeSpan.FromMilliseconds(500),
            Sizing = Tiny.Manual,
        };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        var version = (await owner.ReadAsync(key)).Version;
        await owner.Node.Store.PushToDiskAsync();

        // The write has to look up the key's version on disk, and is given up meanwhile.
        var lookup = Gate.OnRead(owner.Disk, _ => true);
        await Gate.UntilAsync(async () =>
        {
            await UntilInDoubtAsync(() => caller.WriteAsync(key, "given up", version));
            return owner.Node.Store.GetStatistics().WritesThatReadDisk > 0;
        });
        await lookup.Reached;
        var reading = owner.ReadAsync(key);
        await cluster.LetGossipRunAsync();
        lookup.Open();

        Assert.Equal("given up", (await reading).Text);
    }

    [Fact]
    public async Task A_copy_of_a_batch_that_arrives_after_its_silo_has_died_is_not_carried_out_again()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        Message? copy = null;
        cluster.Network = message =>
        {
            copy ??= IsChangeOf(message, key) ? message : null;
            return message.Deliver();
        };
        await caller.WriteAsync(key, "first");
        caller.Crash();
        await cluster.LetGossipRunAsync();

        await owner.WriteAsync(key, "later");
        await copy.Deliver();

        Assert.Equal("later", (await owner.ReadAsync(key)).Text);
    }

    [Fact]
    public async Task A_batch_that_first_arrives_after_its_silo_was_declared_dead_is_not_carried_out()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        var delayed = new TaskCompletionSource<Message>();
        cluster.Network = message =>
            IsChangeOf(message, key) && delayed.TrySetResult(message)
                ? new TaskCompletionSource().Task
                : message.Deliver();
        caller.WriteAsync(key, "from the dead").Ignore();
        await delayed.Task;
        caller.Crash();

        await owner.WriteAsync(key, "later");
        await (await delayed.Task).Deliver();

        Assert.Equal("later", (await owner.ReadAsync(key)).Text);
    }

    [Fact]
    public async Task An_owner_drops_the_outcomes_of_the_last_batches_when_no_more_come()
    {
        await using var cluster = new SimulatedCluster { OwnerWaitTimeout = TimeSpan.FromMilliseconds(500) };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        await Gate.UntilAsync(async () =>
            await Record.ExceptionAsync(() => caller.ReadAsync(key)) is null
            && owner.Node.Parts.Server.CountBatches() > 0
        );

        await Gate.UntilAsync(() => owner.Node.Parts.Server.CountBatches() == 0);
    }

    [Fact]
    public async Task A_retry_that_meets_a_failed_store_does_not_claim_that_nothing_was_changed()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        var version = (await owner.ReadAsync(key)).Version;
        var hasLostReply = false;
        cluster.Network = async message =>
        {
            await message.Deliver();
            if (IsChangeOf(message, key) && !hasLostReply)
            {
                hasLostReply = true;
                owner.Node.Store.Engine.Disk.Fail(new IOException("Input/output error"));
                throw new SiloUnavailableException();
            }
        };

        var failure = await Assert.ThrowsAsync<F2UnavailableException>(() => caller.WriteAsync(key, "made", version));

        Assert.Contains(InDoubt, failure.Message);
        Assert.Contains("Input/output error", failure.ToString());
    }

    [Fact]
    public async Task A_call_to_a_silo_that_hangs_ends_by_its_deadline_which_is_before_Orleans_own()
    {
        var defaults = new F2GrainStorageOptions();
        var settings = new NodeSettings("", "", 1, defaults.OwnerWaitTimeout, defaults.HandoffBytesPerSecond);
        Assert.True(
            settings.LongestCall + settings.CallTimeout
                < new global::Orleans.Configuration.SiloMessagingOptions().ResponseTimeout
        );

        // Each try would take a minute, were it not for the call's own deadline.
        await using var cluster = new SimulatedCluster
        {
            Adjust = settings => settings with { CallTimeout = TimeSpan.FromMinutes(1) },
        };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        var key = (await FillAsync(cluster, owner))[0];
        var batches = 0;
        cluster.Network = message =>
            message.Content is Batch && Interlocked.Increment(ref batches) > 0
                ? Task.Delay(Gate.Patience)
                : message.Deliver();
        var ends = new LinkEnds(caller.Self, owner.Self, new StoreClient(caller.To(owner.Self), "test"));
        var link = new PeerLink(ends, caller.Node.Settings, () => long.MaxValue, _ => { });

        var read = new Operation(OperationKind.Read, SimulatedClients.KeyOf(key));
        var outcome = await link.SendAsync(read, caller.Node.Peers.Find(owner.Node.Self.Id).Info, SiloClock.Now + 200);

        Assert.NotEqual(OutcomeKind.Done, outcome.Kind);
        Assert.InRange(batches, 0, 1);
    }

    /// <summary>
    /// On a slow machine, the short wait of these tests can end before the change has even been sent.
    /// </summary>
    private static Task UntilInDoubtAsync(Func<Task> change) =>
        Gate.UntilAsync(async () =>
            (await Assert.ThrowsAsync<F2UnavailableException>(change)).Message.Contains(InDoubt)
        );

    private static bool IsChangeOf(Message message, int key) =>
        message.Content is Batch batch
        && batch.Operations.Any(call =>
            call.Kind != OperationKind.Read && call.Key.SequenceEqual(SimulatedClients.KeyOf(key))
        );

    /// <summary>Returns some keys of the owner's.</summary>
    private static async Task<List<int>> FillAsync(SimulatedCluster cluster, SimulatedNode owner)
    {
        await Gate.UntilAsync(() =>
            cluster.IsAtRest(2) && cluster.Serving.TrueForAll(node => !node.Node.Peers.UnservedPartitions().Any())
        );
        var keys = owner.KeysServedBy(100).Take(2).ToList();
        await Task.WhenAll(keys.Select(key => owner.WriteAsync(key, "before")));
        return keys;
    }
}
