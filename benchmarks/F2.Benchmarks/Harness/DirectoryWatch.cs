namespace F2.Benchmarks.Harness;

/// <summary>Looks at the size of a directory's files several times a second, and keeps the largest.</summary>
internal sealed class DirectoryWatch : IAsyncDisposable
{
    private readonly PeriodicTimer _timer = new(TimeSpan.FromMilliseconds(250));
    private readonly Task _watching;

    public DirectoryWatch(string directory) => _watching = WatchAsync(directory);

    public long PeakBytes { get; private set; }

    public async ValueTask DisposeAsync()
    {
        _timer.Dispose();
        await _watching;
    }

    private async Task WatchAsync(string directory)
    {
        do
        {
            PeakBytes = Math.Max(PeakBytes, Scratch.SizeOfTree(directory));
        } while (await _timer.WaitForNextTickAsync());
    }
}
