using F2.Storage.Compression;
using F2.Storage.Io;
using F2.Storage.Log;

namespace F2.Storage.Inspection;

/// <summary>Reads all of a store, and finds out what is damaged and which keys that costs.</summary>
internal sealed class Examination(ReadOnlyStore store)
{
    // How much of the progress the pass over the keys stands for. The scans of the logs have the rest.
    private const double KeyPassShare = 0.8;

    private const int ConcurrentLookups = 64;

    private readonly Dictionary<byte[], LostKey> _lost = new(KeyComparer.Instance);

    public List<DamagedPlace> Places { get; } = [];

    /// <summary>The lost keys that some record still names.</summary>
    public IReadOnlyCollection<LostKey> Lost => _lost.Values;

    /// <summary>
    /// The first error that kept a key from being read. If there is none, the damaged places held only garbage.
    /// </summary>
    public F2StorageException? Loss { get; private set; }

    /// <summary>Whether there is no damage at all.</summary>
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
        await ReadAllAsync(take, ReportKeyPass, cancellationToken).ConfigureAwait(false);
        await ScanLogsAsync(ReportLogScans, cancellationToken).ConfigureAwait(false);

        // A lookup fails at the damaged value of another key with the same hash, so it may call a key lost that the
        // pass over the keys can read. A second pass takes those keys off the list.
        if (_lost.Count > 0)
        {
            await ReadAllAsync(RemoveFromLost, progress: null, cancellationToken).ConfigureAwait(false);
        }

        void ReportKeyPass(double share) => progress?.Invoke(KeyPassShare * share);

        void ReportLogScans(double share) => progress?.Invoke(KeyPassShare + ((1 - KeyPassShare) * share));
    }

    private ValueTask RemoveFromLost(F2Record record)
    {
        _lost.Remove(record.Key.ToArray());
        return ValueTask.CompletedTask;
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

    /// <summary>Checks every record of every log, garbage included.</summary>
    private async Task ScanLogsAsync(Action<double> progress, CancellationToken cancellationToken)
    {
        // Cold comes before hot, so that a lost key's newest intact record is the last one that is noted.
        var tiers = store.Tiers;
        (HybridLog Log, FileFamily Family)[] logs =
        [
            (tiers.Cold.Index.Log, FileFamily.Chunks),
            (tiers.Cold.Log, FileFamily.Cold),
            (tiers.Hot.Log, FileFamily.Hot),
        ];
        var totalBytes = Math.Max(1.0, logs.Sum(entry => entry.Log.Flushed - entry.Log.Begin));
        var doneBytes = 0L;
        foreach (var (log, family) in logs)
        {
            var range = new LogRange(log.Begin, log.Flushed);
            var steps = LogScanner.ScanAsync(log.File, range, tiers.Sizing.IoBufferBytes, cancellationToken);
            await foreach (var step in steps.ConfigureAwait(false))
            {
                await ExamineAsync(step, log, family).ConfigureAwait(false);
                progress((doneBytes + step.End - range.Begin) / totalBytes);
            }

            doneBytes += range.End - range.Begin;
        }
    }

    private async Task ExamineAsync(ScanStep step, HybridLog log, FileFamily family)
    {
        // Looking every key up is slow, so it is done only if some key is known to be lost. Chunks hold no keys.
        var looksForLostKeys = Loss is not null && family != FileFamily.Chunks;
        if (step.Damage is { } damage)
        {
            var (number, offset) = Math.DivRem(damage.Begin, log.File.Segments.SegmentBytes);
            Places.Add(new DamagedPlace(family.NameOf(number), offset, damage.End - damage.Begin));
            if (looksForLostKeys)
            {
                await NoteKeyOfDamagedRecordAsync(log, damage.Begin).ConfigureAwait(false);
            }
        }

        if (looksForLostKeys)
        {
            foreach (var batch in step.Records.Chunk(ConcurrentLookups))
            {
                await NoteLostKeysAsync(log, batch).ConfigureAwait(false);
            }
        }
    }

    private async Task NoteKeyOfDamagedRecordAsync(HybridLog log, long address)
    {
        var key = await TryReadKeyAsync(log, address).ConfigureAwait(false);
        if (key is not null && await IsLostAsync(key).ConfigureAwait(false))
        {
            _lost.TryAdd(key, new LostKey(key, LastIntact: null));
        }
    }

    /// <summary>
    /// Looks up the keys of intact records, and notes each record as the last intact one of a lost key.
    /// </summary>
    private async Task NoteLostKeysAsync(HybridLog log, (long Address, Record Record)[] batch)
    {
        var keys = Array.ConvertAll(batch, found => found.Record.Key.ToArray());
        var isLost = await Task.WhenAll(keys.Select(IsLostAsync)).ConfigureAwait(false);
        for (var i = 0; i < batch.Length; i++)
        {
            if (isLost[i])
            {
                NoteRecordOfLostKey(keys[i], log, batch[i].Address, batch[i].Record);
            }
        }
    }

    private void NoteRecordOfLostKey(byte[] key, HybridLog log, long address, Record record)
    {
        if (record.Kind == RecordKind.CompressedValue && PlainValues.TryCopy(record) is null)
        {
            // It passes its checksums but does not decompress, so an earlier record stays the last intact one.
            _lost.TryAdd(key, new LostKey(key, LastIntact: null));
            return;
        }

        _lost[key] = new LostKey(key, record.Kind.IsValue() ? (log, address) : null);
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
