using System.Buffers.Binary;
using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Expiry;

/// <summary>
/// The time that expiry goes by. Silos keep it in a record of the dataset, so that one that starts with a wrong clock
/// can tell. That record exists from the first deadline on, and so also says whether a dataset has any.
/// </summary>
internal sealed class DatasetClock(IRecords records, TimeProvider time, TimeSpan maxDowntime)
{
    // The record's age adds to the downtime that a starting silo sees, and hides a clock that is behind by as much.
    private const int SavesPerMaxDowntime = 16;
    private static readonly TimeSpan LongestSaveInterval = TimeSpan.FromMinutes(1);

    private readonly GuardedClock _clock = new(time, maxDowntime);
    private readonly long _saveIntervalMs = (long)
        Math.Min(maxDowntime.TotalMilliseconds / SavesPerMaxDowntime, LongestSaveInterval.TotalMilliseconds);

    private volatile bool _isLoaded;
    private long _savedTime;

    /// <summary>Whether the record has been read or created. Only then may <see cref="Read"/> be called.</summary>
    public bool IsLoaded => _isLoaded;

    /// <summary>Whether a silo is known to serve the record, so that a call would not have to wait for one.</summary>
    public bool IsInReach => records.CustodyOf(GrainKey.PartitionOf(OwnKeys.ExpiryTime)).Silo is not null;

    /// <summary>The stored value of the record.</summary>
    public static byte[] ValueOf(long reached)
    {
        Span<byte> payload = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(payload, reached);
        return StoredValue.Of(ValueKind.Serialized, payload);
    }

    public ClockReading Read() => _clock.Read();

    /// <summary>Only a deadline that the wall clock has passed needs the record, whose silo may be away.</summary>
    /// <param name="deadline">In Unix milliseconds.</param>
    /// <param name="cancellationToken">Ends the wait for the record.</param>
    public async ValueTask<bool> HasPassedAsync(long deadline, CancellationToken cancellationToken)
    {
        if (deadline > time.GetUtcNow().ToUnixTimeMilliseconds())
        {
            return false;
        }

        await LoadOrCreateAsync(cancellationToken).ConfigureAwait(false);
        return deadline <= Read().Earliest;
    }

    /// <summary>Reads the record unless that has been done, and returns whether the dataset has it.</summary>
    public async ValueTask<bool> TryLoadAsync(CancellationToken cancellationToken)
    {
        if (!_isLoaded)
        {
            await RecallAsync(cancellationToken).ConfigureAwait(false);
        }

        return _isLoaded;
    }

    /// <summary>Reads the record unless that has been done, and creates it if the dataset has none.</summary>
    public async ValueTask LoadOrCreateAsync(CancellationToken cancellationToken)
    {
        while (!await TryLoadAsync(cancellationToken).ConfigureAwait(false))
        {
            // The guarded clock is not asked, because another silo may create the record first, with the true time.
            var now = time.GetUtcNow().ToUnixTimeMilliseconds();
            await TrySaveAsync(now, expected: 0, cancellationToken).ConfigureAwait(false);
        }
    }

    /// <summary>Brings the record up to date, unless it lately was.</summary>
    public async Task SaveIfDueAsync(CancellationToken cancellationToken)
    {
        if (!IsSaveDue())
        {
            return;
        }

        var version = await RecallAsync(cancellationToken).ConfigureAwait(false);
        if (version == 0 || IsSaveDue())
        {
            // A conflict is fine: another silo has just saved its time.
            await TrySaveAsync(Read().Earliest, version, cancellationToken).ConfigureAwait(false);
        }

        bool IsSaveDue() => Read().Earliest - Volatile.Read(ref _savedTime) >= _saveIntervalMs;
    }

    /// <summary>Reads the record, and returns its version.</summary>
    private async Task<long> RecallAsync(CancellationToken cancellationToken)
    {
        var found = await records.ReadAsync(OwnKeys.ExpiryTime, cancellationToken).ConfigureAwait(false);
        if (found.Version.Exists)
        {
            var reached = BinaryPrimitives.ReadInt64LittleEndian(StoredValue.Parse(found.Value).Payload.Span);
            _clock.Recall(reached);
            Volatile.Write(ref _savedTime, reached);
            _isLoaded = true;
        }

        return found.VersionNumber;
    }

    private async Task TrySaveAsync(long now, long expected, CancellationToken cancellationToken)
    {
        var write = new Operation(OperationKind.Write, OwnKeys.ExpiryTime, ValueOf(now), expected);
        var result = await records.ChangeAsync(write, cancellationToken).ConfigureAwait(false);
        if (result.Succeeded)
        {
            Volatile.Write(ref _savedTime, now);
        }
    }
}
