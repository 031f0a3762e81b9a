using F2.Storage;
using F2.TestProcess;

// The other side of the tests that need a process of their own. It ends by itself if its test does not end it.
_ = Task.Delay(TimeSpan.FromMinutes(5)).ContinueWith(_ => Environment.Exit(2), TaskScheduler.Default);
await (
    args switch
    {
        ["load", var directory, var backend, var port] => LoadedSilo.RunAsync(
            directory,
            Enum.Parse<F2IoBackend>(backend),
            port
        ),
        ["cold-reads", var directory, var backend] => ColdReads.RunAsync(directory, Enum.Parse<F2IoBackend>(backend)),
        ["no-descriptors", var directory, var backend] => DescriptorShortage.RunAsync(
            directory,
            Enum.Parse<F2IoBackend>(backend)
        ),
        ["back-up", var directory, var backend, var port] => BackupRound.RunAsync(
            directory,
            Enum.Parse<F2IoBackend>(backend),
            port
        ),
        ["without-io-uring", .. var command] => Seccomp.ExecuteWithoutIoUring(command),
        ["cluster", var directory, var port, var primaryPort] => ClusterSilo.RunAsync(directory, port, primaryPort),
        ["fixture", var zip, var port] => Fixture.WriteAsync(zip, port),
        _ => throw new ArgumentException($"Unknown arguments: {string.Join(' ', args)}"),
    }
);
