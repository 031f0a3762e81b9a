using F2.TestClient;
using F2.UpgradeProcess;

// It ends by itself if its test does not end it.
_ = Task.Delay(TimeSpan.FromMinutes(10)).ContinueWith(_ => Environment.Exit(2), TaskScheduler.Default);
await (
    args switch
    {
        ["client", var gatewayPort] => FailureClient.RunAsync(gatewayPort),
        ["catching-client", var gatewayPort] => CatchingClient.RunAsync(gatewayPort),
        ["silo", var directory, var port, var primaryPort] => CommandedSilo.RunAsync(directory, port, primaryPort),
        _ => throw new ArgumentException($"Unknown arguments: {string.Join(' ', args)}"),
    }
);
