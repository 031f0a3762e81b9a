using System.Buffers;
using System.Runtime.CompilerServices;
using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.ReadWrite;
using F2.Storage.Scanning;
using F2.Storage.Startup;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage.Inspection;

/// <summary>
/// What a store or a backup would hold if it were opened. No file is written: the journal is replayed into memory.
/// </summary>
internal sealed class ReadOnlyStore : IAsyncDisposable
{
    // Sizes the buffers. The hot log is not held to it.
    private const long BudgetBytes = 256 << 20;

    // More than the address window, so the window is the only limit on the hot log.
    private const long UnlimitedBytes = 1L << 40;

    private readonly bool _isForgiving;

    // What the logs are read through. If damage is forgiven, it gives zeros for what cannot be read, where Files.Disk
    // would fail.
    private readonly Disk _disk;
    private readonly Reader _reader;
    private readonly TierLoader _loader;

    private ReadOnlyStore(ClosedStore files, bool isForgiving, List<OpeningProblem> problems, Sizing sizing)
    {
        Files = files;
        Problems = problems;
        _isForgiving = isForgiving;
        _disk = isForgiving ? new Disk(new ForgivingView(files.Disk.Files), new MemoryMeter()) : files.Disk;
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
        _loader = new TierLoader(Tiers, Manifest, new VersionClock(Manifest.VersionCeiling));
    }

    public ClosedStore Files { get; }

    public Manifest Manifest => Files.Manifest;

    public TierSet Tiers { get; }

    public List<OpeningProblem> Problems { get; }

    /// <summary>The writes that came after the checkpoint.</summary>
    public long JournaledWrites => _loader.ReplayedWrites;

    /// <summary>Whether the journal ends with an incomplete group, as it does after a crash during a commit.</summary>
    public bool HasTornGroup { get; private set; }

    /// <summary>Takes over the file system, even if it fails.</summary>
    /// <param name="files">The directory.</param>
    /// <param name="isForgiving">Whether damage goes into <see cref="Problems"/> instead of failing the call.</param>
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
        Action<F2StorageException> noteMended = damage => problems.Add(new(damage.Message, Consequence: null));
        var closed = await ClosedStore.OpenAsync(files, isForgiving ? noteMended : null).ConfigureAwait(false);
        var store = new ReadOnlyStore(closed, isForgiving, problems, SizingFor(hashMask, addressBits));
        try
        {
            await store.LoadAsync().ConfigureAwait(false);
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
        var hash = Tiers.Hasher.Of(key.Span);
        var lookup = await _reader.FindAsync(key, hash, value, Purpose.Pass, default).ConfigureAwait(false);
        var state = lookup.State;
        return state.Exists ? new F2Record(key, value.WrittenMemory, state.Visible) : null;
    }

    /// <inheritdoc cref="F2Store.ScanAsync"/>
    public async IAsyncEnumerable<F2Record> ScanAsync(
        Action<double>? progress,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var scan = new LiveScan(Tiers, _reader, new Visibility(null));
        await foreach (var record in scan.RunAsync(cancellationToken).ConfigureAwait(false))
        {
            progress?.Invoke(scan.Progress);
            yield return record;
        }
    }

    public async ValueTask DisposeAsync()
    {
        await Tiers.DisposeAsync().ConfigureAwait(false);
        _disk.Dispose();
        Files.Dispose();
    }

    /// <summary>The hot log never flushes, and takes only the memory that the journal fills.</summary>
    private static Sizing SizingFor(ulong hashMask, int addressBits)
    {
        var sizing = Sizing.For(BudgetBytes, readCacheBytes: 0);
        return sizing with
        {
            HotLog = sizing.HotLog with { MemoryBytes = UnlimitedBytes, MutableShare = 1 },
            HashMask = hashMask,
            Window = new AddressWindow(addressBits).AllAhead(),
        };
    }

    private bool Forgives(F2StorageException exception) =>
        _isForgiving && exception.Error != F2StorageError.UnsupportedFormat;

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

    private async Task LoadAsync()
    {
        await _loader.OpenLogsAsync(_disk).ConfigureAwait(false);
        await LoadOrRebuildIndexesAsync().ConfigureAwait(false);
        await ReplayJournalAsync().ConfigureAwait(false);
    }

    private async Task LoadOrRebuildIndexesAsync()
    {
        try
        {
            await _loader.LoadIndexesAsync(Files.Disk).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (Forgives(exception))
        {
            ThrowIfBeyondWindow();
            var consequence = await IndexRebuild.RunAsync(Tiers, Manifest).ConfigureAwait(false);
            Problems.Add(new OpeningProblem(exception.Message, consequence));
        }
    }

    private async Task ReplayJournalAsync()
    {
        try
        {
            using var journal = _loader.OpenJournal(Files.Disk);
            var (end, tornEnd) = await journal.VerifyAsync(Files.Backup?.JournalEnd).ConfigureAwait(false);
            HasTornGroup = tornEnd > end;
            await journal.ReplayAsync(end, Apply, () => Task.CompletedTask).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (Forgives(exception))
        {
            using var journal = _loader.OpenJournal(_disk);
            await journal.ReplayWhatIsLeftAsync(Apply).ConfigureAwait(false);
            var consequence =
                "Some of the last writes are lost. "
                + "Their keys cannot be told, and have the values from before those writes.";
            Problems.Add(new OpeningProblem(exception.Message, consequence));
        }
    }

    /// <summary>Never asks the replay to wait for room, because nothing here could make any.</summary>
    private bool Apply(in RecordContent entry)
    {
        ThrowIfBeyondWindow();
        if (!_loader.TryApply(entry))
        {
            throw new InsufficientMemoryException("The journal does not fit in memory.");
        }

        return true;
    }
}
