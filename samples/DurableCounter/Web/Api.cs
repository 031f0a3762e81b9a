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
    private const int MaxLoadSeconds = 600;

    public static void MapApi(this RouteGroupBuilder api)
    {
        api.MapGet("/counters/{id:long}", GetCounterAsync);
        api.MapPost("/counters/{id:long}", AddToCounterAsync);
        api.MapGet("/orchestrations", ListOrchestrationsAsync);
        api.MapPost("/orchestrations", StartOrchestrationAsync);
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

    private static async Task<OrchestrationStatus[]> ListOrchestrationsAsync(Runner runner)
    {
        var names = runner.Names.Order(StringComparer.Ordinal);
        return await Task.WhenAll(names.Select(runner.DescribeAsync));
    }

    private static async Task<IResult> StartOrchestrationAsync(Start start, Runner runner)
    {
        if (string.IsNullOrWhiteSpace(start.Name) || start.Name.Length > MaxNameLength)
        {
            return Refuse($"name must have 1 to {MaxNameLength} characters.");
        }

        if (start.Steps is < 1 or > MaxSteps)
        {
            return Refuse($"steps must be between 1 and {MaxSteps}.");
        }

        var status = await runner.StartAsync(start.Name, start.Steps);
        return Results.Ok(status);
    }

    private static StoreStatus DescribeStore(F2GrainStorage provider, Storage storage, Runner runner) =>
        new(Silos.MemoryBudgetBytes, provider.GetStatistics(), runner.LoadSecondsLeft, storage.IsInPostgreSql);

    private static IResult StartLoad(Load load, Runner runner)
    {
        if (load.Seconds is < 1 or > MaxLoadSeconds)
        {
            return Refuse($"seconds must be between 1 and {MaxLoadSeconds}.");
        }

        runner.LoadSecondsLeft = load.Seconds;
        return Results.NoContent();
    }

    private static IResult StopLoad(Runner runner)
    {
        runner.LoadSecondsLeft = 0;
        return Results.NoContent();
    }

    private static IResult Refuse(string reason) =>
        Results.Problem(reason, statusCode: StatusCodes.Status400BadRequest);

    private sealed record Counter(long Id, long Value);

    private sealed record Addition(int? Amount);

    private sealed record Start(string? Name, int Steps);

    private sealed record Load(int Seconds);

    private sealed record StoreStatus(long BudgetBytes, F2Statistics Statistics, int LoadSecondsLeft, bool IsCache);
}
