using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Says what to compact when the disk is tight, where the usual slack would hold space that writers need.
/// A pass is due once when the disk fills and again after deletes, so a store on a full disk comes to rest.
/// </summary>
internal sealed class ReclaimPolicy(TierSet tiers)
{
    // A pass copies all live cold records, which is worth it for this part of them in garbage.
    private const int ColdGarbageDivisor = 16;

    private readonly ColdStore _cold = tiers.Cold;
    private readonly WorkingSpace _space = tiers.Space;
    private volatile bool _isRequested;
    private volatile bool _isRunning;
    private long _coldGarbageLeft;

    public bool IsDue => _isRequested && _space.IsTight;

    public bool IsDueOrRunning => IsDue || _isRunning;

    public bool ColdLogIsWorthIt =>
        ColdGarbageBytes - _coldGarbageLeft > Math.Max(_cold.LiveBytes / ColdGarbageDivisor, LeastGarbageBytes);

    public bool ChunkLogIsWorthIt => _cold.Index.Log.Length > (_cold.Index.LiveBytes / 2 * 3) + LeastGarbageBytes;

    /// <summary>A round of the chunk log cannot stop halfway, so on a full disk it must fit in the reserve.</summary>
    public long MaxChunkRoundBytes =>
        _space.IsFull ? Math.Max(_space.HeldBytes / 2, _space.PieceBytes / 4) : _cold.Index.Log.Length;

    private long ColdGarbageBytes => _cold.Log.Length - _cold.LiveBytes;

    private long LeastGarbageBytes => _space.PieceBytes / 8;

    public void Request() => _isRequested = true;

    public void Begin()
    {
        _isRunning = true;
        _isRequested = false;
        _coldGarbageLeft = Math.Min(_coldGarbageLeft, ColdGarbageBytes);
    }

    /// <summary>The checkpoints of a pass pad the log, and that garbage must not call for the next pass.</summary>
    public void NoteColdPass() => _coldGarbageLeft = ColdGarbageBytes;

    public void End() => _isRunning = false;
}
