using System.CommandLine;
using DurableCounter;
using F2.Orleans;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

var data = new Option<string>("--data") { Description = "The directory for the state.", DefaultValueFactory = _ => Path.Combine("f2-data", "durable-counter") };
var steps = new Option<ushort>("--steps") { Description = "How many steps to run.", DefaultValueFactory = _ => Plan.StepsPerSweep };
var root = new RootCommand("Durable counters and an orchestration over them, stored in F2.") { data, steps };
root.SetAction(async (arguments, cancellationToken) =>
{
    var builder = Host.CreateApplicationBuilder();
    builder.AddSilo(arguments.GetRequiredValue(data));
    using var host = builder.Build();
    await host.StartAsync(cancellationToken);

    var storage = host.Services.GetRequiredService<F2GrainStorage>();
    var demonstration = new Demonstration(host.Services.GetRequiredService<IGrainFactory>(), () => [storage.GetStatistics()]);
    var isRight = await demonstration.RunAsync(arguments.GetValue(steps), cancellationToken);
    await host.StopAsync(cancellationToken);
    return isRight ? 0 : 1;
});

try
{
    return await root.Parse(args).InvokeAsync(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}
catch (OperationCanceledException)
{
    Console.Error.WriteLine("Stopped. Run it again to resume.");
    return 130;
}
catch (F2StorageException exception)
{
    Console.Error.WriteLine(exception.Message);
    return 1;
}
