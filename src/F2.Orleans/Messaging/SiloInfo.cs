namespace F2.Orleans.Messaging;

/// <summary>What it takes to send messages to a silo.</summary>
/// <param name="Address">Its address in this run.</param>
/// <param name="Protocol">The version of the messages that it understands.</param>
/// <param name="MaxMessageBytes">The largest message that it takes. A silo of protocol 0 does not say.</param>
/// <param name="ClockOffset">
/// How far its <see cref="SiloClock"/> is ahead of this silo's, at least: its reading took some time to come.
/// </param>
internal sealed record SiloInfo(SiloAddress Address, int Protocol, int MaxMessageBytes, long ClockOffset)
{
    /// <summary>
    /// Protocol 0 is that of release 0.1.0. Protocol 1 adds deadlines, partial replies, parcels, incarnations and
    /// claims.
    /// </summary>
    public const int CurrentProtocol = 1;
}
