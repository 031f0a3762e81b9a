using System.Buffers.Binary;
using System.IO.Hashing;
using System.Runtime.CompilerServices;
using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>What a whole scan of the states to upload has found.</summary>
/// <param name="States">How many there are.</param>
/// <param name="HasMarks">Whether any is the mark of a clear.</param>
/// <param name="HasRemindersOrExpiry">Whether any is a record of the provider's own, or has a deadline.</param>
/// <param name="StartsAsBefore">Whether the scan starts with exactly the states that an earlier try uploaded.</param>
internal sealed record Survey(long States, bool HasMarks, bool HasRemindersOrExpiry, bool StartsAsBefore);

/// <summary>The embedded store in a locked directory, with the writes in its journal. No file is changed.</summary>
internal sealed class EmbeddedSource(StoreReader reader, LocalState state) : IAsyncDisposable
{
    public Guid Id => reader.Info.StoreId;

    public LocalState State => state;

    /// <summary>A store that has joined no cluster is a dataset of its own.</summary>
    public Guid DatasetId => state.Map?.DatasetId ?? Id;

    /// <summary>The stores that may have partitions, as far as this one knows.</summary>
    public Guid[] Members
    {
        get
        {
            if (state.Map is not { } map)
            {
                return [Id];
            }

            var owners = map.Partitions.Select(entry => entry.Owner);
            return [.. map.Members().Union(owners).Union([Id])];
        }
    }

    /// <summary>Each run raises the ceiling, and within a run the journal grows.</summary>
    public long[] Fingerprint => [reader.Info.VersionCeiling, reader.Info.JournaledWrites];

    /// <exception cref="F2StorageException">The store is damaged.</exception>
    public static async Task<EmbeddedSource> OpenAsync(HostDirectory directory)
    {
        var reader = await directory.OpenReaderAsync().ConfigureAwait(false);
        try
        {
            var record = await reader.ReadAsync(StateKeeper.Key).ConfigureAwait(false);
            return new EmbeddedSource(reader, record is null ? LocalState.Empty : StateKeeper.Parse(record.Value.Span));
        }
        catch
        {
            await reader.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Whether it has neither joined a dataset nor stored any state.</summary>
    public async Task<bool> IsBlankAsync(CancellationToken cancellationToken)
    {
        if (state.Map is not null)
        {
            return false;
        }

        var records = reader.ScanAsync(progress: null, cancellationToken);
        var states = records.Where(record => GrainKey.IsOfGrain(record.Key.Span));
        return !await states.AnyAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Reads every state, so that damage is found before anything is uploaded.</summary>
    /// <exception cref="F2StorageException">The store is damaged.</exception>
    public async Task<Survey> SurveyAsync(
        List<BroughtPartition> partitions,
        UploadProgress earlier,
        CancellationToken cancellationToken
    )
    {
        var states = 0L;
        var hasMarks = false;
        var hasRemindersOrExpiry = false;
        var startsAsBefore = false;
        await foreach (var (record, progress) in ScanAsync(partitions, cancellationToken).ConfigureAwait(false))
        {
            states++;
            hasMarks |= StoredValue.Parse(record.Value).Kind == ValueKind.Cleared;
            hasRemindersOrExpiry |= OwnKeys.Contains(record.Key.Span);
            hasRemindersOrExpiry |= StoredValue.DeadlineOf(record.Value.Span) is not null;
            startsAsBefore |= progress == earlier;
        }

        return new Survey(states, hasMarks, hasRemindersOrExpiry, startsAsBefore);
    }

    /// <summary>Gives each state with the progress that includes it. A key and a version stand for one value.</summary>
    public async IAsyncEnumerable<(F2Record Record, UploadProgress Progress)> ScanAsync(
        List<BroughtPartition> partitions,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var wanted = partitions
            .Where(partition => !partition.IsEmpty)
            .Select(partition => partition.Number)
            .ToHashSet();
        var progress = new UploadProgress(States: 0, Checksum: 0);
        await foreach (var record in reader.ScanAsync(progress: null, cancellationToken).ConfigureAwait(false))
        {
            if (GrainKey.IsOfGrain(record.Key.Span) && wanted.Contains(GrainKey.PartitionOf(record.Key.Span)))
            {
                progress = new UploadProgress(progress.States + 1, Extend(progress.Checksum, record));
                yield return (record, progress);
            }
        }
    }

    public ValueTask DisposeAsync() => reader.DisposeAsync();

    private static long Extend(long checksum, F2Record record)
    {
        Span<byte> version = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(version, record.Version.Value);
        var withKey = (long)XxHash3.HashToUInt64(record.Key.Span, seed: checksum);
        return (long)XxHash3.HashToUInt64(version, seed: withKey);
    }
}
