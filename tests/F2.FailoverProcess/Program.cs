using System.Text.Json;
using F2.FailoverProcess;
using Microsoft.Extensions.DependencyInjection;

var settings = JsonSerializer.Deserialize<SiloSettings>(args.Single())!;
using var host = SiloHost.Build(settings);
var started = host.StartAsync();
var commands = ActivatorUtilities.CreateInstance<Commands>(host.Services, started);
var stopRequested = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);

// The console only reads synchronously, which must not hold up one of the pool's few threads.
new Thread(ReadRequests) { IsBackground = true }.Start();
await started;
await stopRequested.Task;
await host.StopAsync();

void ReadRequests()
{
    while (Console.ReadLine() is { } line)
    {
        var request = JsonSerializer.Deserialize<SiloRequest>(line)!;
        if (request.Verb == Verb.Stop)
        {
            stopRequested.SetResult();
            continue;
        }

        _ = Task.Run(async () => Console.WriteLine(JsonSerializer.Serialize(await commands.AnswerAsync(request))));
    }

    // The test has gone without ending this process.
    Environment.Exit(2);
}
