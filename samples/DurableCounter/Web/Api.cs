using System.Diagnostics.CodeAnalysis;
using F2.Orleans;
using F2.Storage;

namespace DurableCounter.Web;

/// <summary>
/// The HTTP API. Every request that changes something has a JSON body or is a DELETE. A browser does not let another
/// site's page send either.
/// </summary>
internal static class Api
{
    private const int MaxNameLength = 100;
    private const int MaxSteps = 10_000;
    private const int MaxWaitSeconds = 7 * 24 * 60 * 60;
    private const int MaxLoadSeconds = 600;

    public static void MapApi(this RouteGroupBuilder api)
    {
        api.MapGet("/counters/{id:long}", GetCounterAsync);
        api.MapPost("/counters/{id:long}", AddToCounterAsync);
        api.MapGet("/orchestrations", (Orchestrations orchestrations) => orchestrations.ListAsync());
        api.MapPost("/orchestrations", StartOrchestrationAsync);
        api.MapPost("/approvals", ApproveAsync);
        api.MapGet("/store", DescribeStore);
        api.MapPost("/load", StartLoad);
        api.MapDelete("/load", StopLoad);
    }

    private static async Task<Counter> GetCounterAsync(long id, IGrainFactory grains)
    {
        var value = await grains.GetGrain<ICounter>(id).GetValue();
        return new Counter(id, value);
    }

    private static async Task<IResult> AddToCounterAsync(long id, Addition addition, IGrainFactory grains)
    {
        if (addition.Amount is null)
        {
            return Refuse("amount must be a whole number.");
        }

        var value = await grains.GetGrain<ICounter>(id).Increment(addition.Amount.Value);
        return Results.Ok(new Counter(id, value));
    }

    private static async Task<IResult> StartOrchestrationAsync(Start start, Orchestrations orchestrations)
    {
        if (!IsName(start.Name))
        {
            return Refuse($"name must have 1 to {MaxNameLength} characters.");
        }

        if (start.Steps is < 1 or > MaxSteps)
        {
            return Refuse($"steps must be between 1 and {MaxSteps}.");
        }

        if (start.SleepSeconds is < 0 or > MaxWaitSeconds || start.ApprovalSeconds is < 0 or > MaxWaitSeconds)
        {
            return Refuse($"sleepSeconds and approvalSeconds must be between 0 and {MaxWaitSeconds}.");
        }

        var order = new Order(start.Steps, start.SleepSeconds, start.ApprovalSeconds, start.Flaky);
        return Results.Ok(await orchestrations.RunAsync(start.Name, order));
    }

    private static async Task<IResult> ApproveAsync(Approval approval, IGrainFactory grains)
    {
        if (!IsName(approval.Name) || !await grains.GetGrain<IOrchestration>(approval.Name).Approve())
        {
            return Refuse("name must be that of an unfinished orchestration that needs an approval.");
        }

        return Results.NoContent();
    }

    private static bool IsName([NotNullWhen(true)] string? name) =>
        !string.IsNullOrWhiteSpace(name) && name.Length <= MaxNameLength;

    private static StoreStatus DescribeStore(F2GrainStorage provider, Storage storage, Load load) =>
        new(Silos.MemoryBudgetBytes, provider.GetStatistics(), load.SecondsLeft, storage.IsInPostgreSql);

    private static IResult StartLoad(LoadRequest request, Load load)
    {
        if (request.Seconds is < 1 or > MaxLoadSeconds)
        {
            return Refuse($"seconds must be between 1 and {MaxLoadSeconds}.");
        }

        load.SecondsLeft = request.Seconds;
        return Results.NoContent();
    }

    private static IResult StopLoad(Load load)
    {
        load.SecondsLeft = 0;
        return Results.NoContent();
    }

    private static IResult Refuse(string reason) =>
        Results.Problem(reason, statusCode: StatusCodes.Status400BadRequest);

    private sealed record Counter(long Id, long Value);

    private sealed record Addition(int? Amount);

    private sealed record Start(string? Name, int Steps, int SleepSeconds, int ApprovalSeconds, bool Flaky);

    private sealed record Approval(string? Name);

    private sealed record LoadRequest(int Seconds);

    private sealed record StoreStatus(long BudgetBytes, F2Statistics Statistics, int LoadSecondsLeft, bool IsCache);
}
