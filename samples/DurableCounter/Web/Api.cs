using F2.Orleans;

namespace DurableCounter.Web;

/// <summary>The routes. Each change needs a JSON body or a DELETE, which another site's page cannot send.</summary>
internal static class Api
{
    private const int MaxNameLength = 100;

    public static void MapApi(this RouteGroupBuilder api)
    {
        api.MapGet("/counters/{id:long}", async (long id, IGrainFactory grains) =>
            new Counter(id, await grains.GetGrain<ICounter>(id).GetValue())
        );
        api.MapPost("/counters/{id:long}", async (long id, Addition addition, IGrainFactory grains) =>
            addition.Amount is { } amount
                ? Results.Ok(new Counter(id, await grains.GetGrain<ICounter>(id).Increment(amount)))
                : Refuse("amount must be a whole number.")
        );

        api.MapGet("/orchestrations", async (Runner runner) =>
            await Task.WhenAll(runner.Names.Order(StringComparer.Ordinal).Select(runner.DescribeAsync))
        );
        api.MapPost("/orchestrations", async (Start start, Runner runner) => start.Name
                is not { Length: <= MaxNameLength } name
            || string.IsNullOrWhiteSpace(name)
                ? Refuse($"name must have 1 to {MaxNameLength} characters.")
            : start.Steps is not (>= 1 and <= 10_000) ? Refuse("steps must be between 1 and 10000.")
            : Results.Ok(await runner.StartAsync(name, start.Steps)));

        api.MapGet("/store", (F2GrainStorage storage, Runner runner) => new
            {
                BudgetBytes = Silos.MemoryBudgetBytes,
                Statistics = storage.GetStatistics(),
                runner.LoadSecondsLeft,
            });
        api.MapPost("/load", (Load load, Runner runner) =>
        {
            if (load.Seconds is not (>= 1 and <= 600))
            {
                return Refuse("seconds must be between 1 and 600.");
            }

            runner.LoadSecondsLeft = load.Seconds;
            return Results.NoContent();
        });
        api.MapDelete("/load", (Runner runner) =>
        {
            runner.LoadSecondsLeft = 0;
            return Results.NoContent();
        });
    }

    private static IResult Refuse(string reason) =>
        Results.Problem(reason, statusCode: StatusCodes.Status400BadRequest);

    private sealed record Counter(long Id, long Value);

    private sealed record Addition(int? Amount);

    private sealed record Start(string? Name, int Steps);

    private sealed record Load(int Seconds);
}
