using System.Collections.Concurrent;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Orleans.Routing;
using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.Simulation;

/// <summary>A silo through which clients can call.</summary>
/// <param name="Router">Takes the calls.</param>
/// <param name="IsUp">Whether it still runs. Nobody hears the answers of one that does not.</param>
internal sealed record Entrance(Router Router, Func<bool> IsUp);

/// <summary>
/// Clients that race for a few keys through any silo, with every kind of call, and record what they are told.
/// </summary>
internal sealed class RecordingClients(Func<List<Entrance>> entrances, int clients, int keys, Tally tally)
{
    private const int LargeValueBytes = 5000;

    private readonly KeyHistory[] _histories = [.. Enumerable.Range(0, keys).Select(_ => new KeyHistory())];
    private readonly ConcurrentDictionary<long, long> _versionOfValue = new();
    private readonly ConcurrentDictionary<(int Key, long Version), long> _valueOfVersion = new();
    private readonly ConcurrentBag<(int Key, long Value, long Start)> _written = [];
    private long _lastValue;

    /// <summary>Whether they only read for now. A wrong state then lasts until somebody sees it.</summary>
    public bool OnlyRead { get; set; }

    public Task RunAsync(int seed, CancellationToken stop) =>
        Task.WhenAll(
            Enumerable.Range(0, clients).Select(client => RunOneAsync(new Random((seed * clients) + client), stop))
        );

    public async Task ReadAllAsync()
    {
        var random = new Random(0);
        for (var key = 0; key < keys; key++)
        {
            await Gate.UntilAsync(async () => await ReadAsync(key, random) is not null);
        }
    }

    /// <summary>Adds a read that has just ended to a key's history. An absent key has version 0.</summary>
    public long NoteRead(string reader, int key, long version, ReadOnlySpan<byte> payload, long start)
    {
        var value = version == 0 ? 0 : BitConverter.ToInt64(payload);
        NoteVersion(key, value, version);
        var read = new Call($"{reader} read {value}", start, KeyHistory.Now, state => state == value ? [state] : []);
        _histories[key].Add(read);
        return value;
    }

    /// <summary>
    /// Allows the keys of some partitions to go back, once, to any earlier state: their disk was destroyed.
    /// </summary>
    public void AllowRewind(IReadOnlySet<int> partitions, long start, long end)
    {
        foreach (var key in Enumerable.Range(0, keys))
        {
            if (partitions.Contains(GrainKey.PartitionOf(SimulatedClients.KeyOf(key))))
            {
                var earlier = _written
                    .Where(write => write.Key == key && write.Start < end)
                    .Select(write => write.Value);
                long[] states = [0, .. earlier];
                _histories[key].Add(new Call("its disk is destroyed", start, end, _ => states, IsOptional: true));
            }
        }
    }

    public void Check()
    {
        foreach (var (key, history) in _histories.Index())
        {
            if (history.FindViolation() is { } violation)
            {
                Assert.Fail($"Key {key} is not linearizable. {violation}");
            }
        }
    }

    private async Task RunOneAsync(Random random, CancellationToken stop)
    {
        while (!stop.IsCancellationRequested)
        {
            await Task.Delay(random.Next(1, 12), CancellationToken.None);
            var key = random.Next(keys);
            if (OnlyRead)
            {
                await ReadAsync(key, random);
                continue;
            }

            var isBlind = random.Next(3) == 0;
            var seen = isBlind ? null : await ReadAsync(key, random);
            if (isBlind || seen is not null)
            {
                await ChangeAsync(key, seen, isClear: random.Next(4) == 0, random);
            }
        }
    }

    private async Task<Seen?> ReadAsync(int key, Random random)
    {
        var start = KeyHistory.Now;
        var read = new Operation(OperationKind.Read, SimulatedClients.KeyOf(key));
        var (ending, outcome) = await CallAsync(random, router => router.ReadAsync(read.Key, default).AsTask());
        if (ending != Ending.Answered)
        {
            return null;
        }

        var payload = outcome.Version.Exists ? StoredValue.Parse(outcome.Value).Payload : default;
        var value = NoteRead("a client", key, outcome.VersionNumber, payload.Span, start);
        return new Seen(value, outcome.VersionNumber);
    }

    private async Task ChangeAsync(int key, Seen? expected, bool isClear, Random random)
    {
        var value = isClear ? 0 : Interlocked.Increment(ref _lastValue);
        var padding = new byte[random.Next(8) == 0 ? LargeValueBytes : 40];
        var change = new Operation(
            isClear ? OperationKind.Clear : OperationKind.Write,
            SimulatedClients.KeyOf(key),
            isClear ? null : [1, .. BitConverter.GetBytes(value), .. padding],
            expected?.Version
        );
        var start = KeyHistory.Now;
        _written.Add((key, value, start));
        var (ending, result) = await CallAsync(random, router => router.ChangeAsync(change, default).AsTask());

        var asked = $"{(isClear ? "clear" : $"write {value}")} over {(expected is null ? "anything" : expected.Value)}";
        var call = new Call($"{asked}: {ending}", start, KeyHistory.Now, state => Matches(state) ? [value] : []);
        switch (ending)
        {
            case Ending.Answered when result.Succeeded:
                NoteVersion(key, value, result.Version.Value);
                tally.Count("acknowledged changes");

                // A clear that is sent again cannot tell who cleared the key, and succeeds if it is absent.
                _histories[key]
                    .Add(call with { Apply = state => Matches(state) || (isClear && state == 0) ? [value] : [] });
                break;
            case Ending.Answered:
                _histories[key]
                    .Add(
                        call with
                        {
                            Description = $"{asked}: conflict",
                            Apply = state => Matches(state) ? [] : [state],
                        }
                    );
                break;
            case Ending.InDoubt:
                tally.Count("changes in doubt");
                _histories[key].Add(call with { IsOptional = true });
                break;
            case Ending.CallerCrashed:
                _histories[key].Add(call with { IsOptional = true, End = KeyHistory.Never });
                break;
        }

        bool Matches(long state) => expected is null || expected.Value == state;
    }

    private async Task<(Ending Ending, T Result)> CallAsync<T>(Random random, Func<Router, Task<T>> call)
    {
        var silos = entrances();
        if (silos.Count == 0)
        {
            return (Ending.Refused, default);
        }

        var silo = silos[random.Next(silos.Count)];
        try
        {
            var result = await call(silo.Router).WaitAsync(Gate.Patience);
            return (silo.IsUp() ? Ending.Answered : Ending.CallerCrashed, result);
        }
        catch (Exception exception) when (!silo.IsUp() && exception is not TimeoutException)
        {
            return (Ending.CallerCrashed, default);
        }
        catch (F2UnavailableException exception)
        {
            return (
                exception.Message.Contains("may or may not have been made") ? Ending.InDoubt : Ending.Refused,
                default
            );
        }
    }

    private void NoteVersion(int key, long value, long version)
    {
        Assert.True(_versionOfValue.GetOrAdd(value, version) == version, $"Value {value} was written twice.");
        Assert.True(
            _valueOfVersion.GetOrAdd((key, version), value) == value,
            $"Key {key} had version {version} twice."
        );
    }

    private sealed record Seen(long Value, long Version);

    private enum Ending
    {
        Answered,

        /// <summary>It failed, and said that it had changed nothing.</summary>
        Refused,
        InDoubt,
        CallerCrashed,
    }
}
