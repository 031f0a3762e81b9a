using System.CommandLine;
using DurableCounter;
using DurableCounter.Web;
using F2.Orleans;
using Microsoft.AspNetCore.Connections;

var data = new Option<string>("--data")
{
    Description = "The directory for the state, or for its cache with --postgres. By default, a folder in f2-data.",
    Recursive = true,
};
var postgres = new Option<string>("--postgres")
{
    Description = "Keeps the state in PostgreSQL. Give a connection string, or a postgres:// URL.",
    HelpName = "connection",
    Recursive = true,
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

var port = new Option<ushort>("--port")
{
    Description = "The port on 127.0.0.1, or 0 for any that is free.",
    DefaultValueFactory = _ => 5080,
};
var keep = new Option<uint>("--keep-seconds")
{
    Description = "How long a finished orchestration is kept.",
    DefaultValueFactory = _ => 600,
};
var serve = new Command("serve", "Serves an HTTP API, and a page that shows the orchestrations and F2's tiers.")
{
    port,
    keep,
};

// The demonstration checks its counters against its own steps, so the server keeps its state elsewhere.
serve.SetAction(
    (arguments, cancellationToken) =>
        Server.RunAsync(
            StorageOf(arguments, "durable-counter-web", "f2_web"),
            arguments.GetValue(port),
            TimeSpan.FromSeconds(arguments.GetValue(keep)),
            cancellationToken
        )
);

var root = new RootCommand("Durable counters and an orchestration over them, stored in F2.")
{
    data,
    postgres,
    steps,
    silos,
    serve,
};
root.SetAction(
    (arguments, cancellationToken) =>
        DemonstrateAsync(
            StorageOf(arguments, "durable-counter", "f2"),
            arguments.GetValue(silos),
            arguments.GetValue(steps),
            cancellationToken
        )
);

var command = root.Parse(args);
if (command.Errors.Any(error => MayQuotePassword(error.Message)))
{
    Console.Error.WriteLine("The command line is wrong. Put the connection string in quotes, right after --postgres.");
    return 1;
}

try
{
    return await command.InvokeAsync(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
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
catch (Exception exception) when (exception is IOException or OrleansConfigurationException or F2UnavailableException)
{
    Console.Error.WriteLine(exception.Message);
    return 1;
}

Storage StorageOf(ParseResult arguments, string folder, string schema)
{
    // A cache has a folder of its own, because --postgres on an embedded store's directory moves that store in.
    var connectionString = arguments.GetValue(postgres);
    var defaultDirectory = Path.Combine("f2-data", connectionString is null ? folder : $"{folder}-cache");
    return new Storage(arguments.GetValue(data) ?? defaultDirectory, connectionString, schema);
}

// The parser's errors quote the arguments that it does not know.
static bool MayQuotePassword(string error)
{
    string[] signs = ["password", "pwd", "://", ";"];
    return signs.Any(sign => error.Contains(sign, StringComparison.OrdinalIgnoreCase));
}

static async Task<int> DemonstrateAsync(
    Storage storage,
    int siloCount,
    int stepCount,
    CancellationToken cancellationToken
)
{
    var hosts = Silos.Build(storage, siloCount);
    foreach (var host in hosts)
    {
        await host.StartAsync(cancellationToken);
    }

    var grains = hosts[0].Services.GetRequiredService<IGrainFactory>();
    var stores = hosts.Select(host => host.Services.GetRequiredService<F2GrainStorage>());
    var demonstration = new Demonstration(grains, storage, () => stores.Select(store => store.GetStatistics()));
    var isRight = await demonstration.RunAsync(stepCount, cancellationToken);

    // The first silo holds the membership table, so it stops last.
    foreach (var host in Enumerable.Reverse(hosts))
    {
        await host.StopAsync(cancellationToken);
        host.Dispose();
    }

    return isRight ? 0 : 1;
}
