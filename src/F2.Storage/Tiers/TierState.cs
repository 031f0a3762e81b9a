using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>What a checkpoint records of the tiers, besides the contents of the two indexes.</summary>
internal readonly record struct TierState(
    LogRange Hot,
    LogRange Cold,
    LogRange Chunks,
    int ColdDepth,
    long ColdKeys,
    long ColdLiveBytes
);
