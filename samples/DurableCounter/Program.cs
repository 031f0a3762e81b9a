using System.CommandLine;
using DurableCounter;
using DurableCounter.Web;
using F2.Orleans;
using Microsoft.AspNetCore.Connections;

var data = new Option<string>("--data")
{
    Description = "The directory for the state.",
    DefaultValueFactory = _ => Path.Combine("f2-data", "durable-counter"),
};
var steps = new Option<ushort>("--steps")
{
    Description = "How many steps to run.",
    DefaultValueFactory = _ => Plan.StepsPerSweep,
};
var silos = new Option<int>("--silos")
{
    Description = "How many silos to run, each on its own directory.",
    DefaultValueFactory = _ => 1,
}.AcceptOnlyFromAmong("1", "2", "3", "4", "5");

// The demonstration checks its counters against its own steps, so the server keeps its state elsewhere.
var servedData = new Option<string>("--data")
{
    Description = data.Description,
    DefaultValueFactory = _ => Path.Combine("f2-data", "durable-counter-web"),
};
var port = new Option<ushort>("--port")
{
    Description = "The port on 127.0.0.1, or 0 for any that is free.",
    DefaultValueFactory = _ => 5080,
};
var serve = new Command("serve", "Serves an HTTP API, and a page that shows how state moves among the tiers.")
{
    servedData,
    port,
};
serve.SetAction(
    (arguments, cancellationToken) =>
        Server.RunAsync(arguments.GetRequiredValue(servedData), arguments.GetValue(port), cancellationToken)
);

var root = new RootCommand("Durable counters and an orchestration over them, stored in F2.")
{
    data,
    steps,
    silos,
    serve,
};
root.SetAction(
    (arguments, cancellationToken) =>
        DemonstrateAsync(
            arguments.GetRequiredValue(data),
            arguments.GetValue(silos),
            arguments.GetValue(steps),
            cancellationToken
        )
);

try
{
    return await root.Parse(args).InvokeAsync(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}
catch (OperationCanceledException)
{
    const int ExitCodeAfterCtrlC = 130;
    Console.Error.WriteLine("Stopped. Run it again to resume.");
    return ExitCodeAfterCtrlC;
}
catch (IOException exception) when (exception.InnerException is AddressInUseException)
{
    Console.Error.WriteLine($"{exception.Message} Choose another with --port.");
    return 1;
}
catch (IOException exception)
{
    Console.Error.WriteLine(exception.Message);
    return 1;
}

static async Task<int> DemonstrateAsync(
    string dataDirectory,
    int siloCount,
    int stepCount,
    CancellationToken cancellationToken
)
{
    var hosts = Silos.Build(dataDirectory, siloCount);
    foreach (var host in hosts)
    {
        await host.StartAsync(cancellationToken);
    }

    var grains = hosts[0].Services.GetRequiredService<IGrainFactory>();
    var stores = hosts.Select(host => host.Services.GetRequiredService<F2GrainStorage>());
    var demonstration = new Demonstration(grains, () => stores.Select(store => store.GetStatistics()));
    var isRight = await demonstration.RunAsync(stepCount, cancellationToken);

    // The first silo holds the membership table, so it stops last.
    foreach (var host in Enumerable.Reverse(hosts))
    {
        await host.StopAsync(cancellationToken);
        host.Dispose();
    }

    return isRight ? 0 : 1;
}
