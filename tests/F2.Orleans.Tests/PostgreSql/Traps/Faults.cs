using System.Collections.Concurrent;
using F2.Orleans.PostgreSql.Schema;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Holds or loses chosen statements and messages of a <see cref="NodeCluster"/>.</summary>
internal sealed class Faults
{
    private readonly ConcurrentQueue<HeldStatements> _holds = new();
    private readonly ConcurrentDictionary<TestNode, bool> _withoutDatabase = new();
    private readonly ConcurrentDictionary<TestNode, bool> _withoutPeers = new();

    public Faults(NodeCluster cluster)
    {
        cluster.Link = CarryAsync;
        cluster.Network = CarryAsync;
    }

    /// <summary>Carries each statement that is neither held nor cut off.</summary>
    public Func<StatementCall, Task> Link { get; set; } = call => call.Deliver();

    /// <summary>Holds every statement that matches, and so also its retries.</summary>
    public HeldStatements Hold(Func<StatementCall, bool> which)
    {
        var held = new HeldStatements(which);
        _holds.Enqueue(held);
        return held;
    }

    public HeldStatements Hold(TestNode node, string function) =>
        Hold(call => call.From == node && call.Calls(function));

    public void CutFromDatabase(TestNode node) => _withoutDatabase[node] = true;

    public void CutFromPeers(TestNode node) => _withoutPeers[node] = true;

    /// <summary>To everybody else, the node is then like a frozen one.</summary>
    public void Isolate(TestNode node)
    {
        CutFromDatabase(node);
        CutFromPeers(node);
    }

    public void Heal(TestNode node)
    {
        _withoutDatabase.TryRemove(node, out _);
        _withoutPeers.TryRemove(node, out _);
    }

    private async Task CarryAsync(StatementCall call)
    {
        // The schema's script names every function, and would be taken for a call of each.
        if (call.Sql == SchemaScript.Creation)
        {
            await call.Deliver();
            return;
        }

        foreach (var held in _holds)
        {
            await held.PassAsync(call);
        }

        if (_withoutDatabase.ContainsKey(call.From))
        {
            throw new IOException("The node is cut off from the database.");
        }

        await Link(call);
    }

    private Task CarryAsync(NodeMessage message)
    {
        if (_withoutPeers.ContainsKey(message.From) || _withoutPeers.ContainsKey(message.To))
        {
            throw new TimeoutException("The node is cut off from the others.");
        }

        return message.Deliver();
    }
}

/// <summary>Statements that have left their node and not yet reached the database.</summary>
internal sealed class HeldStatements(Func<StatementCall, bool> which)
{
    private readonly TaskCompletionSource<StatementCall> _first = new(
        TaskCreationOptions.RunContinuationsAsynchronously
    );
    private readonly TaskCompletionSource _released = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>The first that was held. If the test delivers it, its node still hears nothing.</summary>
    public Task<StatementCall> First => _first.Task.WaitAsync(Gate.Patience);

    public void Release() => _released.SetResult();

    public Task PassAsync(StatementCall call)
    {
        if (!which(call))
        {
            return Task.CompletedTask;
        }

        _first.TrySetResult(call);
        return _released.Task;
    }
}
