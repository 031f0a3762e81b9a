using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Says what to compact when the disk is tight, where the usual slack would hold space that writers need.
/// A pass is due once when the disk fills and again after deletes, so a store on a full disk comes to rest.
/// </summary>
internal sealed class ReclaimPolicy(TierSet tiers)
{
    // A pass copies all live cold records, which is worth it only if the garbage is this large beside them.
    private static readonly Ratio WorthwhileColdGarbage = new(1, 16);

    // The chunk log's length relative to its live bytes. The reserve has room for this much.
    private static readonly Ratio WorthwhileChunkLog = new(3, 2);

    // Of a piece of the reserve. Less garbage would free too little to matter.
    private static readonly Ratio LeastGarbage = new(1, 8);

    // A round of the chunk log leaves half of the reserve for its checkpoint, but is never too short to make progress.
    private static readonly Ratio ChunkRoundOfReserve = new(1, 2);
    private static readonly Ratio LeastChunkRoundOfPiece = new(1, 4);

    private readonly ColdStore _cold = tiers.Cold;
    private readonly WorkingSpace _space = tiers.Space;
    private volatile bool _isRequested;
    private volatile bool _isRunning;
    private long _coldGarbageLeft;

    public bool IsDue => _isRequested && _space.IsTight;

    public bool IsDueOrRunning => IsDue || _isRunning;

    public bool ColdLogIsWorthIt =>
        ColdGarbageBytes - _coldGarbageLeft > Math.Max(WorthwhileColdGarbage.Of(_cold.LiveBytes), LeastGarbageBytes);

    public bool ChunkLogIsWorthIt =>
        _cold.Index.Log.Length > WorthwhileChunkLog.Of(_cold.Index.LiveBytes) + LeastGarbageBytes;

    /// <summary>A round of the chunk log cannot stop halfway, so on a full disk it must fit in the reserve.</summary>
    public long MaxChunkRoundBytes =>
        _space.IsFull
            ? Math.Max(ChunkRoundOfReserve.Of(_space.HeldBytes), LeastChunkRoundOfPiece.Of(_space.PieceBytes))
            : _cold.Index.Log.Length;

    private long ColdGarbageBytes => _cold.Log.Length - _cold.LiveBytes;

    private long LeastGarbageBytes => LeastGarbage.Of(_space.PieceBytes);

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
