namespace F2.Orleans.Messaging;

/// <summary>What Orleans' membership says of the silos.</summary>
internal interface IMembership
{
    SiloAddress Self { get; }

    /// <summary>The other silos that are not known to be dead, those that are joining or stopping included.</summary>
    IReadOnlyCollection<SiloAddress> Others { get; }

    /// <summary>Whether a silo has joined. One that has not may be a leftover that is never declared dead.</summary>
    bool HasJoined(SiloAddress silo);

    bool IsDead(SiloAddress silo);
}
