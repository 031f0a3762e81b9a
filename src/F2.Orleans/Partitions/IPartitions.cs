namespace F2.Orleans.Partitions;

/// <summary>The partitions that this silo serves.</summary>
internal interface IPartitions
{
    /// <summary>
    /// Makes one try of a call. The outcome is <see cref="OutcomeKind.NotHere"/> if nothing was done, and
    /// <see cref="OutcomeKind.Unanswered"/> if it is not known whether a change was committed.
    /// </summary>
    /// <exception cref="CallerGaveUpException">The silo that sent a change no longer waits for it.</exception>
    ValueTask<Outcome> TryAsync(in Operation call, in Origin origin);
}

/// <summary>Partitions that answer most reads in less time than routing them would take.</summary>
internal interface IMemoryReads
{
    /// <summary>The outcome is done, or <see cref="OutcomeKind.NotHere"/> if the read must be routed.</summary>
    Outcome ReadFromMemory(in Operation read);
}

/// <summary>Where a call comes from, and how long it is waited for.</summary>
/// <param name="Remote">The silo that sent it, or null for this one.</param>
/// <param name="GiveUpAt">
/// The <see cref="Messaging.SiloClock"/> at which a wait for anything outside this silo must end.
/// </param>
/// <param name="CancellationToken">Is honoured until a change is made.</param>
internal readonly record struct Origin(IRemoteCaller? Remote, long GiveUpAt, CancellationToken CancellationToken);

/// <summary>Another silo that has sent a call.</summary>
internal interface IRemoteCaller
{
    /// <summary>Whether it still waits for the outcome. Once this is false, it stays false.</summary>
    bool IsWaiting { get; }
}
