using System.Buffers;
using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.ReadWrite;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage.Inspection;

/// <summary>Damage that kept a store from opening as it is.</summary>
/// <param name="Message">What and where it is.</param>
/// <param name="Consequence">What may be wrong in what is read, with no key to name, or null if it was all made good.</param>
internal sealed record OpeningProblem(string Message, string? Consequence);

/// <summary>What a store or a backup would hold if it were opened, without a write to its files: the journal is replayed into memory alone.</summary>
internal sealed class ReadOnlyStore : IAsyncDisposable
{
    // More than the address window, whose end is met first.
    private const long UnlimitedBytes = 1L << 40;

    private readonly Disk _disk;
    private readonly Reader _reader;

    private ReadOnlyStore(
        ClosedStore files,
        bool isForgiving,
        List<OpeningProblem> problems,
        ulong hashMask,
        int addressBits
    )
    {
        (Files, Problems) = (files, problems);
        _disk = isForgiving ? new Disk(new ForgivingView(files.Disk.Files), new MemoryMeter()) : files.Disk;

        // The hot log never flushes, and takes only the memory that the journal fills.
        var sizing = Sizing.For(256 << 20, readCacheBytes: 0);
        sizing = sizing with
        {
            HotLog = sizing.HotLog with { MemoryBytes = UnlimitedBytes, MutableShare = 1 },
            HashMask = hashMask,
            Window = new AddressWindow(addressBits).AllAhead(),
        };
        Tiers = new TierSet(
            _disk,
            new MemoryMeter(),
            sizing,
            Manifest.Seed,
            Manifest.SegmentBytes,
            Manifest.Tiers,
            NullLogger.Instance
        );
        _reader = new Reader(Tiers, new Counters());
    }

    public ClosedStore Files { get; }

    public Manifest Manifest => Files.Manifest;

    public TierSet Tiers { get; }

    public List<OpeningProblem> Problems { get; }

    /// <summary>The writes that came after the checkpoint.</summary>
    public long JournaledWrites { get; private set; }

    /// <summary>Whether the journal ends with an incomplete group, as it does after a crash during a commit.</summary>
    public bool HasTornGroup { get; private set; }

    /// <summary>Takes over the file system, even if it fails.</summary>
    /// <param name="files">The directory.</param>
    /// <param name="isForgiving">Whether to note the damage that would keep the store from opening, and go on.</param>
    /// <param name="hashMask">See <see cref="Sizing.HashMask"/>.</param>
    /// <param name="addressBits">See <see cref="AddressWindow"/>.</param>
    public static async Task<ReadOnlyStore> OpenAsync(
        IFileSystem files,
        bool isForgiving = false,
        ulong hashMask = ulong.MaxValue,
        int addressBits = IndexEntry.AddressBits
    )
    {
        List<OpeningProblem> problems = [];
        var closed = await ClosedStore
            .OpenAsync(files, isForgiving ? damage => problems.Add(new(damage.Message, null)) : null)
            .ConfigureAwait(false);
        var store = new ReadOnlyStore(closed, isForgiving, problems, hashMask, addressBits);
        try
        {
            await store.LoadAsync(isForgiving).ConfigureAwait(false);
            return store;
        }
        catch
        {
            await store.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    public async ValueTask<F2Record?> ReadAsync(ReadOnlyMemory<byte> key)
    {
        var value = new ArrayBufferWriter<byte>();
        var state = (
            await _reader.FindAsync(key, Tiers.Hasher.Of(key.Span), value, Purpose.Pass, default).ConfigureAwait(false)
        ).State;
        return state.Exists ? new F2Record(key, value.WrittenMemory, state.Visible) : null;
    }

    /// <inheritdoc cref="F2Store.ScanAsync"/>
    public IAsyncEnumerable<F2Record> ScanAsync(Action<double>? progress, CancellationToken cancellationToken) =>
        new LiveScan(Tiers, _reader, new Visibility(null))
            .RunAsync(cancellationToken)
            .Select(record =>
            {
                progress?.Invoke(Tiers.Hasher.Of(record.Key.Span).Bits / (double)ulong.MaxValue);
                return record;
            });

    public async ValueTask DisposeAsync()
    {
        await Tiers.DisposeAsync().ConfigureAwait(false);
        _disk.Dispose();
        Files.Dispose();
    }

    private static bool IsForgivable(F2StorageException exception) =>
        exception.Error != F2StorageError.UnsupportedFormat;

    private void ThrowIfBeyondWindow()
    {
        if (!Tiers.Hot.CanIndexTail)
        {
            throw new F2StorageException(
                F2StorageError.UnsupportedFormat,
                $"The hot log and the journal in '{_disk.Files.DirectoryPath}' are too long to be read without "
                    + "compacting them. Run 'f2 compact' on the store first. If it is a backup, restore it and do that."
            );
        }
    }

    private async Task LoadAsync(bool isForgiving)
    {
        await _disk
            .RunAsync(() => Tiers.ForEachLogOnDisk(log => log.File.Segments.Open(log.Begin, log.Tail)))
            .ConfigureAwait(false);
        try
        {
            await (
                Manifest.Snapshot == 0 ? Task.CompletedTask : IndexSnapshot.LoadAsync(Files.Disk, Tiers, Manifest)
            ).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (isForgiving && IsForgivable(exception))
        {
            ThrowIfBeyondWindow();
            Problems.Add(new(exception.Message, await IndexRebuild.RunAsync(Tiers, Manifest).ConfigureAwait(false)));
        }

        var writer = new RecordWriter(Tiers, new VersionClock(Manifest.VersionCeiling), journal: null, new Counters());
        try
        {
            using var journal = new JournalReader(
                Files.Disk,
                Manifest,
                Tiers.Sizing.IoBufferBytes,
                NullLogger.Instance
            );
            var (end, tornEnd) = await journal.VerifyAsync(Files.Backup?.JournalEnd).ConfigureAwait(false);
            HasTornGroup = tornEnd > end;
            await journal.ReplayAsync(end, Apply, () => Task.CompletedTask).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (isForgiving && IsForgivable(exception))
        {
            using var journal = new JournalReader(_disk, Manifest, Tiers.Sizing.IoBufferBytes, NullLogger.Instance);
            await journal.ReplayWhatIsLeftAsync(Apply).ConfigureAwait(false);
            Problems.Add(
                new(
                    exception.Message,
                    "Some of the last writes are lost. Their keys cannot be told, and have the values from before those writes."
                )
            );
        }

        bool Apply(in RecordContent entry)
        {
            ThrowIfBeyondWindow();
            JournaledWrites++;
            return writer.TryWrite(entry, Tiers.Hasher.Of(entry.Key), expected: null, seen: null).IsFinal
                ? true
                : throw new InsufficientMemoryException("The journal does not fit in memory.");
        }
    }
}
