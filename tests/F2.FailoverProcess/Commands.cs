using System.Globalization;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.FailoverProcess;

/// <summary>Does what a test asks of this silo. It judges nothing: the test checks the replies.</summary>
internal sealed class Commands(IServiceProvider services, SiloNetwork network, Task started)
{
    private const int Fillers = 256;
    private const int FillerBytes = 256;

    private IGrainStorage Storage => services.GetRequiredKeyedService<IGrainStorage>("Default");

    public async Task<Reply> AnswerAsync(SiloRequest request)
    {
        try
        {
            await started;
            var reply = await RunAsync(request.Verb, request.Argument);
            return reply with { Id = request.Id };
        }
        catch (Exception exception)
        {
            return new Reply { Id = request.Id, Failure = Describe(exception) };
        }
    }

    private static Failure Describe(Exception exception) => new(exception.GetType().Name, exception.Message);

    private static CounterVersion VersionOf(Counter counter, string? eTag) => new(counter.Count, counter.Stamp, eTag);

    private async Task<Reply> RunAsync(Verb verb, int argument)
    {
        switch (verb)
        {
            case Verb.Ping:
                return new Reply();
            case Verb.Read:
                var state = await ReadAsync(argument);
                return new Reply { Read = VersionOf(state.State, state.ETag) };
            case Verb.Increment:
                return await IncrementAsync(argument);
            case Verb.IncrementThroughGrain:
                return await IncrementThroughGrainAsync(argument);
            case Verb.Fill:
                await FillAsync(argument);
                return new Reply();
            case Verb.ListMembers:
                return new Reply { Members = ListMembers() };
            case Verb.CountBalancedSilos:
                var status = await services.GetRequiredService<F2GrainStorage>().GetClusterStatusAsync();
                var owners = status.Partitions.DistinctBy(partition => partition.Owner).Count();
                return new Reply { BalancedSilos = status.IsBalanced ? owners : 0 };
            case Verb.CutOffFromSilos:
                network.Cut();
                return new Reply();
            case Verb.Reconnect:
                network.Heal();
                return new Reply();
            default:
                throw new ArgumentOutOfRangeException(nameof(verb), verb, "Unknown verb.");
        }
    }

    private ICounterGrain GrainOf(int key) => services.GetRequiredService<IGrainFactory>().GetGrain<ICounterGrain>(key);

    private async Task<GrainState<Counter>> ReadAsync(int key)
    {
        var state = new GrainState<Counter>(new Counter());
        await Storage.ReadStateAsync(Counter.StateName, GrainOf(key).GetGrainId(), state);
        return state;
    }

    private async Task<Reply> IncrementAsync(int key)
    {
        var state = await ReadAsync(key);
        var reply = new Reply { Read = VersionOf(state.State, state.ETag) };
        state.State = state.State.Next();
        try
        {
            await Storage.WriteStateAsync(Counter.StateName, GrainOf(key).GetGrainId(), state);
            return reply with { Written = VersionOf(state.State, state.ETag) };
        }
        catch (Exception exception)
        {
            // A stale read makes the write fail, so the test must still see what was read.
            return reply with { Failure = Describe(exception) };
        }
    }

    private async Task<Reply> IncrementThroughGrainAsync(int key)
    {
        var increment = await GrainOf(key).Increment();
        return new Reply
        {
            Read = VersionOf(increment.Read, increment.ReadETag),
            Written = VersionOf(increment.Written, increment.WrittenETag),
        };
    }

    private Task FillAsync(int states)
    {
        var storage = Storage;
        var payload = new string('x', FillerBytes);
        var options = new ParallelOptions { MaxDegreeOfParallelism = Fillers };
        return Parallel.ForAsync(0, states, options, WriteAsync);

        async ValueTask WriteAsync(int number, CancellationToken cancellationToken)
        {
            var grain = GrainId.Create("filler", number.ToString(CultureInfo.InvariantCulture));
            await storage.WriteStateAsync("filler", grain, new GrainState<string>(payload));
        }
    }

    private int[] ListMembers()
    {
        var members = services.GetRequiredService<IClusterMembershipService>().CurrentSnapshot.Members.Values;
        var living = members.Where(member => member.Status != SiloStatus.Dead);
        return [.. living.Select(member => member.SiloAddress.Endpoint.Port)];
    }
}
