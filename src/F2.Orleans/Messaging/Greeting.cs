namespace F2.Orleans.Messaging;

/// <summary>The call by which silos that share a database learn how to reach each other.</summary>
internal interface IGreetingCalls
{
    /// <summary>Returns null from a silo that runs the provider in the embedded mode.</summary>
    Task<Greeting?> GreetAsync(Greeting caller);
}

/// <summary>What a silo says of itself. Only the database says what it owns.</summary>
/// <param name="Silo">Its address.</param>
/// <param name="Store">The identity of its data directory.</param>
/// <param name="Dataset">The dataset that it works on.</param>
/// <param name="Session">Its session in the database, or null while it has none.</param>
/// <param name="TakesPartitions">Whether it would claim a partition now.</param>
/// <param name="Moves">Rises when it claims or releases partitions, so that the others look again.</param>
/// <param name="Protocol">See <see cref="SiloInfo"/>.</param>
/// <param name="MaxMessageBytes">See <see cref="SiloInfo"/>.</param>
/// <param name="Clock">Its <see cref="SiloClock"/> when it said this.</param>
/// <param name="Sequence">Rises with each greeting of that silo, so that a late one can be told.</param>
[GenerateSerializer, Immutable, Alias("f2.greeting")]
internal sealed record Greeting(
    SiloAddress Silo,
    Guid Store,
    Guid Dataset,
    Guid? Session,
    bool TakesPartitions,
    long Moves,
    int Protocol,
    int MaxMessageBytes,
    long Clock,
    long Sequence
);
