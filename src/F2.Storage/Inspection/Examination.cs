using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Inspection;

/// <summary>A stretch of a log that fails its checksums. It may run on into the next files.</summary>
internal sealed record DamagedPlace(string File, long Offset, long Bytes);

/// <summary>A key whose newest record cannot be read, or cannot be told from older ones.</summary>
/// <param name="Key">The key.</param>
/// <param name="LastIntact">Its last record that can be read, if that has a value. A later write or delete may be what is lost.</param>
internal sealed record LostKey(byte[] Key, (HybridLog Log, long Address)? LastIntact)
{
    public bool HasOlderValue => LastIntact is not null;

    public async Task<byte[]> ReadOlderValueAsync()
    {
        using var record = await LastIntact!
            .Value.Log.ReadAsync(LastIntact.Value.Address, RecordCopy.Whole)
            .ConfigureAwait(false);
        return record!.Value.ToArray();
    }
}

/// <summary>Reads all of a store, and finds out what is damaged and which keys that costs.</summary>
internal sealed class Examination(ReadOnlyStore store)
{
    private readonly Dictionary<byte[], LostKey> _lost = new(KeyComparer.Instance);

    public List<DamagedPlace> Places { get; } = [];

    /// <summary>The lost keys that some record still names.</summary>
    public IReadOnlyCollection<LostKey> Lost => _lost.Values;

    /// <summary>The first error that kept a key from being read. Without one, the damaged places held only garbage.</summary>
    public F2StorageException? Loss { get; private set; }

    public bool IsSound => Loss is null && Places.Count == 0 && store.Problems.Count == 0;

    /// <summary>Whether every key was read with its newest value.</summary>
    public bool IsComplete => Loss is null && store.Problems.TrueForAll(problem => problem.Consequence is null);

    /// <param name="take">Gets each record that can be read.</param>
    /// <param name="progress">Is told the share that is done.</param>
    /// <param name="cancellationToken">Ends the examination.</param>
    public async Task RunAsync(
        Func<F2Record, ValueTask> take,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        await ReadAllAsync(take, share => progress?.Invoke(0.8 * share), cancellationToken).ConfigureAwait(false);

        // Older records come first, so that the last one of a key is what is remembered.
        var tiers = store.Tiers;
        (HybridLog Log, FileFamily Family)[] logs =
        [
            (tiers.Cold.Index.Log, FileFamily.Chunks),
            (tiers.Cold.Log, FileFamily.Cold),
            (tiers.Hot.Log, FileFamily.Hot),
        ];
        var (total, done) = (Math.Max(1.0, logs.Sum(log => log.Log.Flushed - log.Log.Begin)), 0L);
        foreach (var (log, family) in logs)
        {
            await ScanAsync(
                    log,
                    family,
                    bytes => progress?.Invoke(0.8 + (0.2 * (done + bytes) / total)),
                    cancellationToken
                )
                .ConfigureAwait(false);
            done += log.Flushed - log.Begin;
        }

        // A lookup stops at the damaged value of another key with the same hash, where the scan has got past it.
        await (_lost.Count == 0 ? Task.CompletedTask : ReadAllAsync(Acquit, null, cancellationToken)).ConfigureAwait(
            false
        );

        ValueTask Acquit(F2Record record)
        {
            _lost.Remove(record.Key.ToArray());
            return default;
        }
    }

    private async Task ReadAllAsync(
        Func<F2Record, ValueTask> take,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        var records = store.ScanAsync(progress, cancellationToken).GetAsyncEnumerator(cancellationToken);
        await using var disposal = records.ConfigureAwait(false);
        while (await TryMoveNextAsync(records).ConfigureAwait(false))
        {
            await take(records.Current).ConfigureAwait(false);
        }
    }

    private async ValueTask<bool> TryMoveNextAsync(IAsyncEnumerator<F2Record> records)
    {
        try
        {
            return await records.MoveNextAsync().ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            Loss = exception;
            return false;
        }
    }

    private async Task ScanAsync(
        HybridLog log,
        FileFamily family,
        Action<long> scanned,
        CancellationToken cancellationToken
    )
    {
        var namesKeys = Loss is not null && family != StoredLog.Chunks.Family;
        var scanner = new LogScanner(log.File, new LogRange(log.Begin, log.Flushed), store.Tiers.Sizing.IoBufferBytes);
        await using var disposal = scanner.ConfigureAwait(false);
        while (await scanner.MoveNextAsync().ConfigureAwait(false))
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (scanner.Damage is { } damage)
            {
                var (number, offset) = Math.DivRem(damage.Begin, log.File.Segments.SegmentBytes);
                Places.Add(new DamagedPlace(family.NameOf(number), offset, damage.End - damage.Begin));
                if (
                    namesKeys
                    && await TryReadKeyAsync(log, damage.Begin).ConfigureAwait(false) is { } key
                    && await IsLostAsync(key).ConfigureAwait(false)
                )
                {
                    _lost.TryAdd(key, new LostKey(key, null));
                }
            }

            foreach (var wave in namesKeys ? scanner.Records.Chunk(64) : [])
            {
                var keys = Array.ConvertAll(wave, found => found.Record.Key.ToArray());
                foreach (
                    var (i, _) in (await Task.WhenAll(keys.Select(IsLostAsync)).ConfigureAwait(false))
                        .Index()
                        .Where(verdict => verdict.Item)
                )
                {
                    _lost[keys[i]] = new LostKey(
                        keys[i],
                        wave[i].Record.Kind == RecordKind.Value ? (log, wave[i].Address) : null
                    );
                }
            }

            scanned(scanner.Position - log.Begin);
        }
    }

    /// <summary>A header has a checksum of its own, so a record with a damaged value still names its key.</summary>
    private static async Task<byte[]?> TryReadKeyAsync(HybridLog log, long address)
    {
        try
        {
            using var record = await log.ReadAsync(address, RecordCopy.KeyOnly).ConfigureAwait(false);
            return record!.Kind == RecordKind.Padding ? null : record.Key.ToArray();
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            return null;
        }
    }

    private async Task<bool> IsLostAsync(byte[] key)
    {
        try
        {
            await store.ReadAsync(key).ConfigureAwait(false);
            return false;
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            return true;
        }
    }
}
