using System.Diagnostics;
using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Logging;
using F2.Storage.Memory;
using F2.Storage.Monitoring;
using F2.Storage.ReadWrite;
using F2.Storage.Scheduling;
using F2.Storage.Startup;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage;

/// <summary>The parts of an open store, and the order in which they start and stop.</summary>
internal sealed class Engine : IAsyncDisposable
{
    private readonly RecordWriter _records;
    private readonly ReserveKeeper _keeper;

    private Engine(
        Disk disk,
        TierSet tiers,
        VersionClock versions,
        Journal? journal,
        ReserveKeeper keeper,
        Manifest manifest,
        long firstJournalFile,
        F2StoreOptions options
    )
    {
        (Disk, Tiers, Versions, Journal, StoreId) = (disk, tiers, versions, journal, manifest.StoreId);
        Visibility = new Visibility(options.Durability == F2Durability.Synced ? journal : null);
        Checkpointer = new Checkpointer(disk, tiers, versions, journal, manifest, firstJournalFile);
        _keeper = keeper;
        Maintenance = new Maintenance(tiers, journal, Checkpointer, keeper);
        Space = new SpaceAdmission(tiers.Space, keeper, Maintenance, journal);
        journal?.Committed += (_, _) => tiers.Lane.NoteCommit();
        Reader = new Reader(tiers, Counters);
        _records = new RecordWriter(tiers, versions, journal, Counters);
        Writer = new Writer(disk, tiers, _records, Reader, journal, Visibility, Maintenance, Space, Counters);
        Backup = new OnlineBackup(this);
    }

    public Disk Disk { get; }

    public TierSet Tiers { get; }

    public Guid StoreId { get; }

    public VersionClock Versions { get; }

    public Journal? Journal { get; }

    public Visibility Visibility { get; }

    public Checkpointer Checkpointer { get; }

    public Maintenance Maintenance { get; }

    public Reader Reader { get; }

    public Writer Writer { get; }

    public Counters Counters { get; } = new();

    public OnlineBackup Backup { get; }

    public SpaceAdmission Space { get; }

    public StoreMetrics Metrics { get; private set; } = null!;

    /// <summary>Opens the store in a locked directory, which it takes over even if it fails.</summary>
    public static async Task<Engine> OpenAsync(
        IFileSystem files,
        F2StoreOptions options,
        Sizing sizing,
        CancellationToken cancellationToken
    )
    {
        var stopwatch = Stopwatch.StartNew();
        var memory = new MemoryMeter();
        var disk = new Disk(files, memory);
        TierSet? tiers = null;
        Journal? journal = null;
        ReserveKeeper? keeper = null;
        try
        {
            var manifest = await Recovery.ReadOrCreateManifestAsync(disk, sizing, options).ConfigureAwait(false);
            var versions = new VersionClock(manifest.VersionCeiling);
            var reserve = new DiskReserve(disk, manifest.JournalSegmentBytes, sizing.IoBufferBytes);
            await disk.RunAsync(reserve.Load).ConfigureAwait(false);
            disk.Reserve = reserve;
            sizing = await Recovery.AllowForReplayAsync(disk, sizing, manifest).ConfigureAwait(false);
            tiers = new TierSet(
                disk,
                memory,
                sizing,
                manifest.Seed,
                manifest.SegmentBytes,
                manifest.Tiers,
                options.Logger ?? NullLogger.Instance
            );
            var (replayed, first) = await Recovery
                .RunAsync(disk, tiers, versions, manifest, cancellationToken)
                .ConfigureAwait(false);

            // Each run starts its journal above every earlier file, in files that it has filled itself, so that nothing old can pass for a group of its own.
            if (options.Durability != F2Durability.CheckpointOnly)
            {
                journal = CreateJournal(disk, tiers, versions, manifest, first, options);
            }

            keeper = new ReserveKeeper(disk, reserve, tiers);
            var engine = new Engine(disk, tiers, versions, journal, keeper, manifest, first, options);
            await engine.PrepareToWriteAsync().ConfigureAwait(false);
            tiers.Logger.Opened(files.DirectoryPath, stopwatch.ElapsedMilliseconds, replayed, files.Description);
            engine.Metrics = new StoreMetrics(
                engine,
                options.Name ?? Path.GetFileName(files.DirectoryPath),
                options.MemoryBudgetBytes
            );

            // Nothing may fail after this, because the clean-up below does not stop maintenance.
            engine.StartBackgroundWork();
            return engine;
        }
        catch
        {
            await ReleaseAsync(disk, tiers, journal, keeper).ConfigureAwait(false);
            throw;
        }
    }

    public F2Statistics GetStatistics() =>
        new()
        {
            IoBackend = Disk.Files.Backend,
            MemoryBytes = Tiers.Memory.Bytes,
            PeakMemoryBytes = Tiers.Memory.PeakBytes,
            HotLogBytes = Tiers.Hot.Log.Length,
            HotLogMemoryBytes = Tiers.Hot.Log.LengthInMemory,
            HotIndexMemoryBytes = Tiers.Hot.Index.Bytes,
            ReadCacheBytes = Tiers.Hot.CacheLog.LengthInMemory,
            ColdLogBytes = Tiers.Cold.Log.Length,
            ColdKeys = Tiers.Cold.Index.Keys,
            ColdIndexMemoryBytes = Tiers.Cold.Index.Directory.Bytes,
            ChunkLogBytes = Tiers.Cold.Index.Log.Length,
            JournalBytes = Journal?.Length ?? 0,
            HotLogMemoryReads = Counters.HotLogMemoryReads.Value,
            HotLogDiskReads = Counters.HotLogDiskReads.Value,
            ReadCacheReads = Counters.ReadCacheReads.Value,
            ColdLogReads = Counters.ColdLogReads.Value,
            MissedReads = Counters.MissedReads.Value,
            InPlaceWrites = Counters.InPlaceWrites.Value,
            AppendedWrites = Counters.AppendedWrites.Value,
            WritesThatReadDisk = Counters.WritesThatReadDisk.Value,
            WriteStalls = Counters.WriteStalls.Value,
            JournalCommits = Journal?.Commits ?? 0,
            Checkpoints = Checkpointer.Count,
            HotColdCompactions = Maintenance.HotCold.Rounds,
            ColdColdCompactions = Maintenance.ColdCold.Rounds,
            DiskReads = Disk.Reads,
            DiskBytesRead = Disk.BytesRead,
            DiskBytesWritten = Disk.BytesWritten,
        };

    /// <exception cref="F2StorageException">Completed writes that were not yet durable could not be made so.</exception>
    public async ValueTask DisposeAsync()
    {
        Metrics.Dispose();
        await _records.CloseAsync().ConfigureAwait(false);
        await Maintenance.DisposeAsync().ConfigureAwait(false);
        await _keeper.DisposeAsync().ConfigureAwait(false);
        try
        {
            await Checkpointer.RunAsync(isLast: true).ConfigureAwait(false);
            if (Journal is not null)
            {
                await Journal.DisposeAsync().ConfigureAwait(false);
                await Disk.RunAsync(() => Disk.Delete(FileFamily.Journal, _ => true)).ConfigureAwait(false);
            }

            await _keeper.TrimAsync().ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (Journal?.HoldsAllCompletedWrites ?? !Checkpointer.HasUnsavedWrites)
        {
            Tiers.Logger.ClosedWithoutCheckpoint(Disk.Files.DirectoryPath, exception);
        }
        finally
        {
            await ReleaseAsync(Disk, Tiers, Journal, _keeper).ConfigureAwait(false);
        }
    }

    private static Journal CreateJournal(
        Disk disk,
        TierSet tiers,
        VersionClock versions,
        Manifest manifest,
        long firstSegment,
        F2StoreOptions options
    )
    {
        var sizing = tiers.Sizing;
        var segments = new SegmentedFile(disk, FileFamily.Journal, manifest.JournalSegmentBytes);
        var space = new JournalSpace(
            disk,
            segments,
            firstSegment * segments.SegmentBytes,
            sizing.JournalLengthBytes,
            sizing.IoBufferBytes,
            tiers.ReportFailure
        );
        var delay = options.Durability == F2Durability.Interval ? options.SyncInterval : TimeSpan.Zero;
        return new Journal(disk, space, new JournalFormat(manifest.Seed), versions, sizing.JournalBufferBytes, delay)
        {
            OnFailure = tiers.ReportFailure,
        };
    }

    private static async Task ReleaseAsync(Disk disk, TierSet? tiers, Journal? journal, ReserveKeeper? keeper)
    {
        foreach (var part in new IAsyncDisposable?[] { keeper, journal, tiers }.OfType<IAsyncDisposable>())
        {
            await part.DisposeAsync().ConfigureAwait(false);
        }

        disk.Dispose();
    }

    /// <summary>
    /// Takes the run's first checkpoint. On a full disk the store opens without it, for reads. It then has no versions
    /// to issue, so each write waits for another try.
    /// </summary>
    private async Task PrepareToWriteAsync()
    {
        try
        {
            await Checkpointer.RunAsync().ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            Tiers.ReportFailure(exception);
        }

        await _keeper.TryFillAsync().ConfigureAwait(false);
    }

    private void StartBackgroundWork()
    {
        Tiers.Hot.Log.Grew += _keeper.Review;
        Disk.BecameFull = ReportFullDisk;
        if (Disk.IsFull)
        {
            ReportFullDisk();
        }

        Maintenance.ReclaimIfTight();
        Maintenance.StartIfDue();
    }

    private void ReportFullDisk()
    {
        Tiers.Logger.DiskIsFull(Disk.Files.DirectoryPath);
        Maintenance.ReclaimIfTight();
    }
}
