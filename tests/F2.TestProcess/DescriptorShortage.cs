using System.Buffers;
using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using F2.Storage;

namespace F2.TestProcess;

/// <summary>Uses a store while the process has no free descriptor, and then shows that no harm has lasted.</summary>
internal sealed class DescriptorShortage(F2Store store, string backupDirectory)
{
    private const int Limit = 400;
    private const int Callers = 16;
    private const int KeysPerCaller = 40;
    private const int ValueBytes = 60_000;
    private const int PoolThreads = 4;

    private readonly ConcurrentDictionary<int, byte> _acknowledged = new();
    private int _refusals;

    public static async Task RunAsync(string directory, F2IoBackend backend)
    {
        StartThreadPool();
        ResourceLimit.Set(ResourceLimit.Descriptors, Limit);
        var options = new F2StoreOptions
        {
            DataDirectory = Path.Combine(directory, "store"),
            IoBackend = backend,
            MemoryBudgetBytes = 16 << 20,
        };
        var store = await F2Store.OpenAsync(options);
        var run = new DescriptorShortage(store, Path.Combine(directory, "backup"));

        // The shortages meet threads that have not started, then code that has never run, and then cold data.
        await WithoutDescriptorsAsync(() => run.UseAsync(round: 0, run.MayFailAsync));
        await ForEachKeyAsync(key => run.WriteAsync(key, round: 1));
        await store.CheckpointAsync();
        await WithoutDescriptorsAsync(() => run.MayFailAsync(() => store.CompactAsync()));
        await run.UseAsync(round: 2, call => call());
        await WithoutDescriptorsAsync(() => run.UseAsync(round: 3, run.MayFailAsync));
        await run.UseAsync(round: 4, call => call());

        await store.DisposeAsync();
        await using var reopened = await F2Store.OpenAsync(options);
        await Task.WhenAll(run._acknowledged.Keys.Select(key => run.CheckAsync(reopened, key)));
        Console.WriteLine($"{run._acknowledged.Count} right, refused some: {run._refusals > 0}");
    }

    /// <summary>The runtime ends a process whose pool cannot start a thread, whatever a library does.</summary>
    private static void StartThreadPool()
    {
        ThreadPool.SetMinThreads(PoolThreads, PoolThreads);
        ThreadPool.SetMaxThreads(PoolThreads, PoolThreads);
        var allRunning = new Barrier(PoolThreads + 1);
        for (var i = 0; i < PoolThreads; i++)
        {
            ThreadPool.QueueUserWorkItem(_ => allRunning.SignalAndWait());
        }

        allRunning.SignalAndWait();
    }

    private static async Task WithoutDescriptorsAsync(Func<Task> work)
    {
        const int StandardError = 2;
        List<int> taken = [];
        for (var descriptor = Dup(StandardError); descriptor >= 0; descriptor = Dup(StandardError))
        {
            taken.Add(descriptor);
        }

        await work();
        taken.ForEach(descriptor => _ = Close(descriptor));
    }

    [DllImport("libc", EntryPoint = "dup")]
    private static extern int Dup(int descriptor);

    [DllImport("libc", EntryPoint = "close")]
    private static extern int Close(int descriptor);

    private async Task UseAsync(byte round, Func<Func<Task>, Task> attempt)
    {
        await attempt(() => store.CheckpointAsync());
        await ForEachKeyAsync(key => attempt(() => WriteAsync(key, round)));
        await attempt(() => store.CheckpointAsync());
        await attempt(() => store.CompactAsync());
        await attempt(() => store.BackupAsync(backupDirectory));
        await ForEachKeyAsync(key => attempt(() => CheckAsync(store, key)));
    }

    private static Task ForEachKeyAsync(Func<int, Task> use) =>
        Task.WhenAll(
            Enumerable
                .Range(0, Callers)
                .Select(async caller =>
                {
                    for (var i = 0; i < KeysPerCaller; i++)
                    {
                        await use((caller * KeysPerCaller) + i);
                    }
                })
        );

    /// <summary>It compresses to half, so the compressor too first runs without descriptors.</summary>
    private static byte[] ValueOf(byte round)
    {
        var value = new byte[ValueBytes];
        new Random(round).NextBytes(value.AsSpan(0, ValueBytes / 2));
        return value;
    }

    private async Task MayFailAsync(Func<Task> call)
    {
        try
        {
            await call();
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.IoFailure)
        {
            Interlocked.Increment(ref _refusals);
        }
    }

    private async Task WriteAsync(int key, byte round)
    {
        await store.UpsertAsync(BitConverter.GetBytes(key), ValueOf(round));
        _acknowledged[key] = round;
    }

    private async Task CheckAsync(F2Store source, int key)
    {
        var value = new ArrayBufferWriter<byte>();
        await source.ReadAsync(BitConverter.GetBytes(key), value);
        var expected = _acknowledged.TryGetValue(key, out var round) ? ValueOf(round) : [];
        if (!value.WrittenSpan.SequenceEqual(expected))
        {
            throw new InvalidDataException($"Key {key} does not have the value of round {round}.");
        }
    }
}
