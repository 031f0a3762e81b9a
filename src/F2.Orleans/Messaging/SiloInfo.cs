namespace F2.Orleans.Messaging;

/// <summary>What it takes to send messages to a silo.</summary>
/// <param name="Address">Its address in this run.</param>
/// <param name="Protocol">The version of the messages that it understands.</param>
/// <param name="MaxMessageBytes">The largest message that it takes. A silo of protocol 0 does not say.</param>
/// <param name="ClockOffset">
/// A reading of its <see cref="SiloClock"/>, minus this silo's clock when that reading arrived. It turns a deadline
/// here into one there. The delay makes it a little too low, which only ends a change early. It must never be too
/// high, or a change could be made after its caller has given up.
/// </param>
internal sealed record SiloInfo(SiloAddress Address, int Protocol, int MaxMessageBytes, long ClockOffset)
{
    /// <summary>
    /// Protocol 0 is that of release 0.1.0. Protocol 1 adds deadlines, partial replies, parcels, incarnations and
    /// claims. Protocol 2 adds state that expires.
    /// </summary>
    public const int CurrentProtocol = 2;

    public const int ProtocolWithExpiry = 2;
}
