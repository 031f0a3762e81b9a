namespace F2.Orleans.Messaging;

/// <summary>Why a call to a silo failed.</summary>
/// <param name="Silo">The silo, which Orleans does not take for dead.</param>
/// <param name="Store">The store that it ran on when it last answered, if it ever did.</param>
/// <param name="Error">What the call threw.</param>
internal sealed record SiloFailure(SiloAddress Silo, Guid? Store, Exception Error)
{
    /// <summary>When it happened, on the <see cref="SiloClock"/>.</summary>
    public long At { get; } = SiloClock.Now;

    /// <summary>Whether the error came from code that ran, such as a grain call filter, so the silo is up.</summary>
    public bool IsRefusal => !CallFailures.IsSilence(Error);

    public override string ToString()
    {
        var error = $"{Error.GetType().Name}: {Error.Message.TrimEnd('.')}.";
        if (!IsRefusal)
        {
            return $"Silo {Silo} does not answer: {error}";
        }

        return $"Silo {Silo} is up, but F2's call to it failed with {error} "
            + "If that comes from a grain call filter, let it pass F2's calls.";
    }
}
