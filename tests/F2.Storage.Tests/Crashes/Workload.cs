using System.Buffers;

namespace F2.Storage.Tests.Crashes;

/// <summary>Concurrent writers of every kind of write, who keep a ledger and check all that they read.</summary>
internal sealed class Workload(F2Store store, Ledger ledger, bool diskMayFail)
{
    private const int Writers = 4;

    public int Refusals { get; private set; }

    public static byte[] KeyOf(int key) => $"key {key}".Utf8();

    public Task RunAsync(Random random, int operations) =>
        Task.WhenAll(
            Enumerable
                .Range(0, Writers)
                .Select(writer =>
                {
                    var own = new Random(random.Next());
                    return Task.Run(async () =>
                    {
                        for (var i = 0; i < operations / Writers && await TryStepAsync(writer, own); i++) { }
                    });
                })
                .ToList()
        );

    private static byte[] NewValue(Random random)
    {
        // The largest are longer than a page, a journal buffer, a segment and the hot log's memory.
        var length = random.Next(40) switch
        {
            0 => random.Next(5_000, 20_000),
            < 14 => 400,
            _ => random.Next(8, 900),
        };
        return Filler.PlainOrCompressed(length, random);
    }

    /// <summary>Returns false once the store has failed for good.</summary>
    private async Task<bool> TryStepAsync(int writer, Random random)
    {
        try
        {
            await StepAsync(writer, random);
            return true;
        }
        catch (F2StorageException exception)
            when (diskMayFail
                && exception.Error is F2StorageError.IoFailure or F2StorageError.DiskFull or F2StorageError.StoreFailed
            )
        {
            Refusals++;
            return exception.Error != F2StorageError.StoreFailed;
        }
    }

    private async Task StepAsync(int writer, Random random)
    {
        var key = ((int)(Ledger.Keys / Writers * Math.Pow(random.NextDouble(), 2)) * Writers) + writer;
        var (last, value) = (ledger.Last(key), NewValue(random));
        switch (random.Next(200))
        {
            case 0 or 1 when writer == 0:
                var start = ledger.Tick();
                await (random.Next(3) == 0 ? store.CompactAsync() : store.CheckpointAsync());
                ledger.Checkpointed = start;
                break;
            case < 20:
                var own = await store.GetAsync(KeyOf(key));
                Assert.True(
                    own.Version == last.Version && own.Value.AsSpan().SequenceEqual(last.Value),
                    $"Key {key} was misread."
                );
                break;
            case < 40:
                if ((await store.GetAsync(KeyOf(key ^ 1))).Value is { } seen)
                {
                    ledger.Saw(key ^ 1, seen);
                }

                break;
            case < 52:
                await WriteAsync(key, null, async () =>
                {
                    await store.DeleteAsync(KeyOf(key));
                    return F2Version.None;
                });
                break;
            case < 64:
                await WriteAsync(key, null, async () =>
                    Succeeded(await store.TryDeleteAsync(KeyOf(key), last.Version!.Value))
                );
                break;
            case < 110:
                await WriteAsync(key, value, async () =>
                    Succeeded(await store.TryUpsertAsync(KeyOf(key), value, last.Version!.Value))
                );
                break;
            case < 130:
                await WriteAsync(key, value, () => store.ReadModifyWriteAsync(KeyOf(key), 0, (current, _, _, updated) =>
                    {
                        Assert.True(current.SequenceEqual(last.Value), $"Key {key} was misread.");
                        updated.Write(value);
                    }));
                break;
            default:
                await WriteAsync(key, value, () => store.UpsertAsync(KeyOf(key), value));
                break;
        }

        F2Version Succeeded(F2WriteResult result)
        {
            Assert.True(result.Succeeded, $"Key {key} had version {result.Version} instead of {last.Version}.");
            return result.Version;
        }
    }

    private async Task WriteAsync(int key, byte[]? value, Func<ValueTask<F2Version>> write)
    {
        var entry = ledger.Start(key, value);
        try
        {
            ledger.Acknowledge(entry, await write());
        }
        catch (F2StorageException exception) when (exception.Error != F2StorageError.StoreFailed)
        {
            ledger.Refused(key);
            throw;
        }
    }
}
