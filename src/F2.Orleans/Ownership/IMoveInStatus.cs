namespace F2.Orleans.Ownership;

/// <summary>What the cluster knows of its silos' use of <see cref="F2GrainStorageOptions.MoveInFrom"/>.</summary>
internal interface IMoveInStatus
{
    /// <summary>Whether some silo, running or away, may ask the old provider about a key that is absent.</summary>
    bool MayAskOldProvider { get; }

    /// <summary>Whether some silo has ever had the option, so that a key may hold the mark of a clear.</summary>
    bool MayHaveClearMarks { get; }
}
