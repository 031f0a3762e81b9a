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

/// <summary>Builds the parts of an open store, and starts and stops them in the right order.</summary>
internal sealed class Engine : IAsyncDisposable
{
    private readonly RecordWriter _records;
    private readonly ReserveKeeper _keeper;

    private Engine(
        Disk disk,
        TierSet tiers,
        VersionClock versions,
        Journal? journal,
        JournalFiles? journalFiles,
        ReserveKeeper keeper,
        Manifest manifest,
        long firstJournalFile,
        F2StoreOptions options
    )
    {
        Disk = disk;
        Tiers = tiers;
        Versions = versions;
        Journal = journal;
        JournalFiles = journalFiles;
        StoreId = manifest.StoreId;
        _keeper = keeper;

        var callersWaitForCommits = options.Durability == F2Durability.Synced;
        Visibility = new Visibility(callersWaitForCommits ? journal : null);
        Checkpointer = new Checkpointer(disk, tiers, versions, journal, journalFiles, manifest, firstJournalFile);
        Steps = new StepRunner(tiers.Lane, keeper);
        Maintenance = new Maintenance(tiers, Steps, journal, journalFiles, Checkpointer, keeper);
        Space = new SpaceAdmission(tiers.Space, keeper, Maintenance, journal);
        journal?.Committed += (_, _) => tiers.Lane.NoteCommit();
        Statistics = new StatisticsReader(disk, tiers, Counters, journal, Checkpointer, Maintenance);
        Reader = new Reader(tiers, Counters);
        _records = new RecordWriter(tiers, versions, journal, Counters);
        Writer = new Writer(disk, tiers, _records, Reader, journal, Visibility, Maintenance, Space, Counters);
        Backup = new OnlineBackup(disk, journal, Maintenance, tiers.Logger);
    }

    public Disk Disk { get; }

    public TierSet Tiers { get; }

    public Guid StoreId { get; }

    public VersionClock Versions { get; }

    /// <summary>Null under <see cref="F2Durability.CheckpointOnly"/>.</summary>
    public Journal? Journal { get; }

    /// <summary>Where the journal commits its groups.</summary>
    public JournalFiles? JournalFiles { get; }

    public Visibility Visibility { get; }

    public Checkpointer Checkpointer { get; }

    public StepRunner Steps { get; }

    public Maintenance Maintenance { get; }

    public Reader Reader { get; }

    public Writer Writer { get; }

    public Counters Counters { get; } = new();

    public OnlineBackup Backup { get; }

    public SpaceAdmission Space { get; }

    public StatisticsReader Statistics { get; }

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
            sizing = options.Cache is { } limits ? sizing.Within(limits) : sizing;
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
                new GuardedLogger(options.Logger ?? NullLogger.Instance)
            );
            var (replayed, firstJournalFile) = await Recovery
                .RunAsync(disk, tiers, versions, manifest, cancellationToken)
                .ConfigureAwait(false);

            JournalFiles? journalFiles = null;
            if (options.Durability != F2Durability.CheckpointOnly)
            {
                journalFiles = CreateJournalFiles(disk, tiers, manifest, firstJournalFile);
                journal = CreateJournal(disk, tiers, journalFiles, versions, manifest, options);
            }

            keeper = new ReserveKeeper(disk, reserve, tiers);
            var engine = new Engine(
                disk,
                tiers,
                versions,
                journal,
                journalFiles,
                keeper,
                manifest,
                firstJournalFile,
                options
            );
            await engine.PrepareToWriteAsync().ConfigureAwait(false);
            tiers.Logger.Opened(files.DirectoryPath, stopwatch.ElapsedMilliseconds, replayed, files.Description);
            engine.StartMetrics(options);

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

    /// <exception cref="F2StorageException">
    /// Completed writes that were not yet durable could not be made so.
    /// </exception>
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
        catch (F2StorageException exception) when (AllCompletedWritesAreDurable())
        {
            Tiers.Logger.ClosedWithoutCheckpoint(Disk.Files.DirectoryPath, exception);
        }
        finally
        {
            await ReleaseAsync(Disk, Tiers, Journal, _keeper).ConfigureAwait(false);
        }
    }

    /// <summary>
    /// Each run starts its journal above every earlier file, in files that it has prepared itself, so that no old group
    /// can pass for one of this run.
    /// </summary>
    private static JournalFiles CreateJournalFiles(Disk disk, TierSet tiers, Manifest manifest, long firstFile)
    {
        var segments = new SegmentedFile(disk, FileFamily.Journal, manifest.JournalSegmentBytes);
        return new JournalFiles(
            disk,
            segments,
            begin: firstFile * segments.SegmentBytes,
            maxSpareBytes: tiers.Sizing.JournalLengthBytes,
            tiers.Sizing.IoBufferBytes,
            tiers.ReportFailure
        );
    }

    private static Journal CreateJournal(
        Disk disk,
        TierSet tiers,
        ICommitTarget target,
        VersionClock versions,
        Manifest manifest,
        F2StoreOptions options
    )
    {
        var format = new JournalFormat(manifest.Seed);
        var delay = options.Durability == F2Durability.Interval ? options.SyncInterval : TimeSpan.Zero;
        return new Journal(disk, target, format, versions, tiers.Sizing.JournalBufferBytes, delay, tiers.ReportFailure);
    }

    /// <summary>Releases the parts that have been built so far, newest first.</summary>
    private static async Task ReleaseAsync(Disk disk, TierSet? tiers, Journal? journal, ReserveKeeper? keeper)
    {
        IAsyncDisposable?[] parts = [keeper, journal, tiers];
        foreach (var part in parts)
        {
            if (part is not null)
            {
                await part.DisposeAsync().ConfigureAwait(false);
            }
        }

        disk.Dispose();
    }

    private bool AllCompletedWritesAreDurable() =>
        Journal is null ? !Checkpointer.HasUnsavedWrites : Journal.HoldsAllCompletedWrites;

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

    private void StartMetrics(F2StoreOptions options)
    {
        var name = options.Name ?? Path.GetFileName(Disk.Files.DirectoryPath);
        Metrics = new StoreMetrics(name, options.MetricsId ?? StoreId);
        Metrics.AddOperations(Counters);
        Metrics.AddBackgroundWork(Maintenance, Checkpointer);
        Metrics.AddSizes(Disk, Tiers, Journal, options.MemoryBudgetBytes);
        Journal?.Committed += Metrics.RecordCommit;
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
