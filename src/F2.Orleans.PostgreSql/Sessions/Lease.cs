using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Common;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// The time in which no other silo can have taken a session's partitions. It guards only reads: writes are guarded by
/// the fence. It counts from when a renewal was first sent, since a taker may have been watching from then on.
/// </summary>
internal sealed class Lease(LeaseSettings settings)
{
    private readonly long _servingMs = (long)settings.ServingTime.TotalMilliseconds;
    private long _renewedAt = long.MinValue;

    /// <summary>The <see cref="SiloClock"/> at which the last renewal that succeeded was first sent.</summary>
    public long RenewedAt => Volatile.Read(ref _renewedAt);

    public bool IsHeld => SiloClock.Now < RenewedAt + _servingMs;

    public void Renew(long sentAt) => Volatile.Write(ref _renewedAt, sentAt);
}
