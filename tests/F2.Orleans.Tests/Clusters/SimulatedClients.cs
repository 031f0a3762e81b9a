using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Tests.Clusters;

/// <summary>
/// Writes and clears keys through any node, one writer a key, and fails on any result that is lost, repeated, stale or
/// empty. A call that a crash or a run of lost messages leaves in doubt may or may not have happened. No other error is
/// allowed.
/// </summary>
internal sealed class SimulatedClients(SimulatedCluster cluster, int keys, int valueBytes = 60)
{
    private readonly Expectation[] _expected = [.. Enumerable.Range(0, keys).Select(_ => new Expectation())];
    private readonly HashSet<(int Key, long Version)> _versions = [];
    private long _lastValue;

    public static byte[] KeyOf(int key) => GrainKey.Encode(GrainId.Create("test", $"{key}"), "state");

    public Task FillAsync() => Task.WhenAll(Enumerable.Range(0, keys).Select(key => ChangeAsync(key, clear: false)));

    public Task CheckAllAsync() => Task.WhenAll(Enumerable.Range(0, keys).Select(key => ReadAsync(key)));

    /// <summary>Runs writers until <paramref name="work"/> has ended, and then checks every key.</summary>
    public async Task RunDuringAsync(Func<Task> work, int writers = 3)
    {
        var working = Task.Run(work);
        await Task.WhenAll(
            Enumerable
                .Range(0, writers)
                .Select(writer =>
                    Task.Run(async () =>
                    {
                        for (var random = new Random(writer); !working.IsCompleted; await Task.Delay(1))
                        {
                            await ChangeAsync(
                                (random.Next(keys / writers) * writers) + writer,
                                clear: random.Next(4) == 0
                            );
                        }
                    })
                )
                .Append(working)
        );
        await CheckAllAsync();
    }

    public async Task ChangeAsync(int key, bool clear)
    {
        var (version, value) = (await ReadAsync(key), clear ? 0 : Interlocked.Increment(ref _lastValue));
        byte[] bytes = [1, .. BitConverter.GetBytes(value), .. new byte[valueBytes]];
        _expected[key].Maybe.Add(value);
        if (
            await CallAsync(
                new Operation(
                    clear ? OperationKind.Clear : OperationKind.Write,
                    KeyOf(key),
                    clear ? null : bytes,
                    version
                )
            )
            is not { } outcome
        )
        {
            return;
        }

        // Only a write that was left in doubt can still come in between.
        Assert.True(
            outcome.Kind == OutcomeKind.Done || _expected[key].Maybe.Count > 1,
            $"A write of key {key} met a conflict, though it has one writer."
        );
        if (outcome.Kind == OutcomeKind.Done)
        {
            _expected[key] = new Expectation
            {
                Value = value,
                Version = outcome.VersionNumber,
                Maybe = clear ? _expected[key].Maybe[..^1] : [],
            };
            lock (_versions)
            {
                Assert.True(
                    clear || _versions.Add((key, outcome.VersionNumber)),
                    $"A version of key {key} was issued twice."
                );
            }
        }
    }

    /// <summary>Checks a key, and returns its version.</summary>
    public async Task<long> ReadAsync(int key)
    {
        Outcome? found;
        while ((found = await CallAsync(new Operation(OperationKind.Read, KeyOf(key)))) is null)
        {
            await Task.Delay(1);
        }

        var (value, version, expected) = (
            found.Value.Version.Exists ? BitConverter.ToInt64(found.Value.Value.Span[1..]) : 0,
            found.Value.VersionNumber,
            _expected[key]
        );
        if ((value, version) != (expected.Value, expected.Version))
        {
            Assert.True(
                expected.Maybe.Remove(value),
                $"Key {key} has value {value} at version {version}, but {expected.Value} at {expected.Version} was "
                    + "acknowledged."
            );
            (expected.Value, expected.Version) = (value, version);
        }

        return version;
    }

    private async Task<Outcome?> CallAsync(Operation operation)
    {
        await Gate.UntilAsync(() => cluster.Serving.Count > 0);
        var node = Random.Shared.GetItems<SimulatedNode>([.. cluster.Serving.DefaultIfEmpty(cluster.Nodes.Last())], 1)[
            0
        ];
        var call = Task.Run(() => node.ExecuteAsync(operation));
        while (!call.IsCompleted && node.IsAlive)
        {
            await Task.WhenAny(call, Task.Delay(10));
        }

        return
            !node.IsAlive || call.Exception?.InnerException?.Message.Contains("may or may not have been made") == true
            ? null
            : await call;
    }

    private sealed class Expectation
    {
        public long Value { get; set; }

        public long Version { get; set; }

        /// <summary>Values whose writes have started and are not known to be over.</summary>
        public List<long> Maybe { get; init; } = [];
    }
}
