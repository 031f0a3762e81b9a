using System.Buffers;
using F2.Storage;

namespace F2.TestProcess;

/// <summary>Starts 10,000 cold reads at once on a thread pool that cannot grow beyond two threads.</summary>
internal static class ColdReads
{
    private const int Keys = 10_000;

    public static async Task RunAsync(string directory, F2IoBackend backend)
    {
        if (!ThreadPool.SetMinThreads(2, 2) || !ThreadPool.SetMaxThreads(2, 2))
        {
            throw new InvalidOperationException("The thread pool could not be limited.");
        }

        var options = new F2StoreOptions
        {
            DataDirectory = directory,
            IoBackend = backend,
            MemoryBudgetBytes = 16 << 20,
        };
        await using (var writer = await F2Store.OpenAsync(options))
        {
            await Task.WhenAll(
                Enumerable
                    .Range(0, Keys)
                    .Select(key => writer.UpsertAsync(BitConverter.GetBytes(key), ValueOf(key)).AsTask())
            );
            await writer.CompactAsync();
        }

        await using var store = await F2Store.OpenAsync(options);
        var right = await Task.WhenAll(
            Enumerable
                .Range(0, Keys)
                .Select(key =>
                    Task.Run(async () =>
                    {
                        var value = new ArrayBufferWriter<byte>();
                        await store.ReadAsync(BitConverter.GetBytes(key), value);
                        return value.WrittenSpan.SequenceEqual(ValueOf(key));
                    })
                )
        );
        var statistics = store.GetStatistics();
        Console.WriteLine(
            $"{right.Count(isRight => isRight)} right, {statistics.ColdLogReads} cold, "
                + $"{ThreadPool.ThreadCount <= 2} two threads, {statistics.PeakMemoryBytes <= 16 << 20} within budget"
        );
    }

    /// <summary>It does not compress, so that the values together exceed the budget.</summary>
    private static byte[] ValueOf(int key)
    {
        var value = new byte[2000];
        new Random(key).NextBytes(value);
        return value;
    }
}
