using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Ownership;
using F2.Orleans.Records;

namespace F2.Orleans.Expiry;

/// <summary>Runs the sweeps of this silo's partitions when they are due, one at a time.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The semaphore holds no handle.")]
internal sealed class Sweeper(IExpiryHost host, IOwnership ownership, ExpiringRecords records, DatasetClock clock, SweepPace pace)
{
    private readonly Sweep _sweep = new(host, records, clock, pace);
    private readonly SweepPolicy _policy = new();
    private readonly SemaphoreSlim _turn = new(1);

    // The epoch of each partition when the last whole sweep began. The tally knows nothing of a partition that has come
    // since, or of any after a sweep that failed.
    private long?[] _sweptEpochs = new long?[GrainKey.PartitionCount];
    private long?[] _epochsAtLastLook = [];
    private long _writtenBytesAtLastLook;
    private bool _hasFailed;

    /// <summary>Does what is due. Call it about once a second, once the clock is loaded.</summary>
    public async Task LookAsync(CancellationToken cancellationToken)
    {
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            var writtenBytes = host.Deadlines.WrittenBytes;
            var isQuiet = writtenBytes == _writtenBytesAtLastLook;
            _writtenBytesAtLastLook = writtenBytes;

            var now = clock.Read().Earliest;
            var expiredBytes = host.Deadlines.ExpiredBytesAt(now);
            var mustLearnPartitions = MustLearnPartitions(now);
            if (_policy.WouldFreeMuch(expiredBytes))
            {
                pace.Begin();
                await SweepInTurnAsync(cancellationToken).ConfigureAwait(false);
            }
            else if (mustLearnPartitions || (expiredBytes > 0 && _policy.HasRested(now)))
            {
                await SweepInTurnAsync(cancellationToken).ConfigureAwait(false);
            }
            else if (isQuiet && _policy.IsDiskWorthFreeing)
            {
                // While writes go on, they make the store compact. Once they have ended, nothing else would.
                _policy.NoteDiskFreed();
                await host.FreeDiskAsync(cancellationToken).ConfigureAwait(false);
            }
        }
        finally
        {
            pace.End();
            _turn.Release();
        }
    }

    /// <summary>Sweeps whether or not that is due, once the clock is loaded.</summary>
    public async Task SweepAsync(CancellationToken cancellationToken)
    {
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            await SweepInTurnAsync(cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            _turn.Release();
        }
    }

    /// <summary>Whether a sweep must count the deadlines of new partitions. It waits until no more are arriving.</summary>
    private bool MustLearnPartitions(long now)
    {
        var epochs = ReadEpochs();
        var areSettled = epochs.SequenceEqual(_epochsAtLastLook);
        _epochsAtLastLook = epochs;

        var hasUnknownPartitions = epochs.Where((epoch, partition) => IsUnknown(epoch, partition)).Any();
        var mayLearnThem = areSettled && (!_hasFailed || _policy.HasRested(now));
        return hasUnknownPartitions && mayLearnThem;

        bool IsUnknown(long? epoch, int partition) => epoch is not null && epoch != _sweptEpochs[partition];
    }

    private async Task SweepInTurnAsync(CancellationToken cancellationToken)
    {
        var epochs = ReadEpochs();
        var stopwatch = Stopwatch.StartNew();
        try
        {
            var result = await _sweep.RunAsync(cancellationToken).ConfigureAwait(false);
            _policy.NoteSweep(result, stopwatch.Elapsed, clock.Read().Earliest);
            _sweptEpochs = epochs;
            _hasFailed = false;
        }
        catch
        {
            _policy.Rest(stopwatch.Elapsed, clock.Read().Earliest);
            _sweptEpochs = new long?[GrainKey.PartitionCount];
            _hasFailed = true;
            throw;
        }
    }

    private long?[] ReadEpochs() => [.. Enumerable.Range(0, GrainKey.PartitionCount).Select(ownership.ServedEpoch)];
}
