using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Ownership;
using F2.Orleans.Records;

namespace F2.Orleans.Expiry;

/// <summary>Runs the sweeps of this silo's partitions when they are due, one at a time.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The semaphore holds no handle.")]
internal sealed class Sweeper(IExpiryHost host, IOwnership ownership, DatasetClock clock, Func<Sweep> newSweep)
{
    private readonly SweepPolicy _policy = new();
    private readonly SemaphoreSlim _turn = new(1);

    // The partitions of the last sweep, unless it failed. The tally knows nothing of any other.
    private HashSet<Served> _swept = [];
    private HashSet<Served> _servedAtLastLook = [];
    private long _writtenBytesAtLastLook;

    /// <summary>Does what is due. Call it about once a second, once the clock is loaded.</summary>
    public Task LookAsync(CancellationToken cancellationToken) => InTurnAsync(DoWhatIsDueAsync, cancellationToken);

    /// <summary>Sweeps whether or not that is due, once the clock is loaded.</summary>
    public Task SweepAsync(CancellationToken cancellationToken) => InTurnAsync(SweepNowAsync, cancellationToken);

    private async Task InTurnAsync(Func<CancellationToken, Task> work, CancellationToken cancellationToken)
    {
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            await work(cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            _turn.Release();
        }
    }

    private Task DoWhatIsDueAsync(CancellationToken cancellationToken)
    {
        var served = ListServed();
        var areSettled = served.SetEquals(_servedAtLastLook);
        _servedAtLastLook = served;

        var writtenBytes = host.Deadlines.WrittenBytes;
        var isQuiet = writtenBytes == _writtenBytesAtLastLook;
        _writtenBytesAtLastLook = writtenBytes;

        var now = clock.Read().Earliest;
        var hasUnknownPartitions = areSettled && !served.IsSubsetOf(_swept);
        if (_policy.IsSweepDue(host.Deadlines.ExpiredBytesAt(now), hasUnknownPartitions, now))
        {
            return SweepNowAsync(cancellationToken);
        }

        // While writes go on, they make the store compact. Once they have ended, nothing else would.
        if (isQuiet && _policy.IsDiskWorthFreeing)
        {
            _policy.NoteDiskFreed();
            return host.FreeDiskAsync(cancellationToken);
        }

        return Task.CompletedTask;
    }

    private async Task SweepNowAsync(CancellationToken cancellationToken)
    {
        var served = ListServed();
        var partitions = served.Select(partition => partition.Number).ToHashSet();
        var stopwatch = Stopwatch.StartNew();
        _swept = [];
        try
        {
            _policy.NoteSweep(await newSweep().RunAsync(partitions, cancellationToken).ConfigureAwait(false));
            _swept = served;
        }
        finally
        {
            _policy.Rest(stopwatch.Elapsed, clock.Read().Earliest);
        }
    }

    private HashSet<Served> ListServed()
    {
        HashSet<Served> served = [];
        for (var partition = 0; partition < GrainKey.PartitionCount; partition++)
        {
            if (ownership.ServedEpoch(partition) is { } epoch)
            {
                served.Add(new Served(partition, epoch));
            }
        }

        return served;
    }

    /// <summary>A partition that leaves and comes back has another epoch, and may have other deadlines.</summary>
    private readonly record struct Served(int Number, long Epoch);
}
