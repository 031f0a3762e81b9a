using F2.Storage.Io;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// Says how much disk it takes to free disk. A delete frees nothing until it has been journaled, compaction has copied
/// the live records around it and rewritten their chunks, and a checkpoint has been written.
/// </summary>
internal sealed class WorkingSpace(Disk disk, Sizing sizing, HotStore hot, ColdStore cold, long segmentBytes)
{
    // Deletes that come this soon after a full disk are most likely meant to free it.
    private const int TightForMs = 60_000;

    // The journal's current file and its next.
    private const int JournalPieces = 2;

    // Of the hot log's length. The index has entries for the read cache too, which a snapshot leaves out, and a record
    // is at least twice as large as its entry.
    private static readonly Ratio MaxEntryBytesOfLog = new(1, 2);

    // A round may rewrite every chunk, while half as much garbage waits to be compacted.
    private static readonly Ratio ChunksWithGarbage = new(3, 2);

    // Of the live bytes. Where parts of files can be freed, this only keeps rounds from being short.
    private static readonly Ratio CopiesPerRound = new(1, 4);

    // Of a piece. A round may copy this much however low the reserve is, so that it always makes progress.
    private static readonly Ratio LeastCopiesPerRound = new(1, 4);

    private long _tightUntil;

    /// <summary>The unit of the reserve, which is also the size of a journal file.</summary>
    public long PieceBytes => disk.Reserve?.PieceBytes ?? sizing.JournalSegmentBytes;

    public bool IsFull => disk.IsFull;

    /// <summary>Whether the disk is full or lately was, so that garbage is worth freeing at once.</summary>
    public bool IsTight => disk.IsFull || WasLatelyFull;

    /// <summary>Whether the reserve has no more than it takes to end a round of compaction and checkpoint.</summary>
    public bool IsLow => disk.IsFull && HeldBytes < CheckpointBytes;

    public long HeldBytes => disk.Reserve?.Bytes ?? 0;

    /// <summary>The reserve with which a full disk can be freed.</summary>
    public long NeededBytes => CheckpointBytes + CopyBytes + PaddingBytes + (JournalPieces * PieceBytes);

    private bool WasLatelyFull => _tightUntil != 0 && Environment.TickCount64 < _tightUntil;

    /// <summary>The last piece is for padding and the manifest, and for what a round copies before it stops.</summary>
    private long CheckpointBytes =>
        Unflushed(hot.Log) + Unflushed(cold.Log) + Unflushed(cold.Index.Log) + SnapshotBytes + ChunkBytes + PieceBytes;

    private long SnapshotBytes => HotEntryBytes + cold.Index.Directory.Bytes;

    private long HotEntryBytes => Math.Min(hot.Index.Bytes, MaxEntryBytesOfLog.Of(hot.Log.Length));

    private long ChunkBytes => ChunksWithGarbage.Of(cold.Index.LiveBytes + HotEntryBytes);

    /// <summary>
    /// The room for a round's copies. Where only whole files can be freed, the live records of one file of the hot log
    /// and one of the cold log must be copied first.
    /// </summary>
    private long CopyBytes =>
        disk.Reserve is { CanDiscard: true }
            ? Math.Min(CopiesPerRound.Of(LiveBytes), segmentBytes)
            : Math.Min(LiveBytes, 2 * segmentBytes);

    /// <summary>Each round's checkpoint pads the logs, so passing over live records uses up some space.</summary>
    private long PaddingBytes => LiveBytes / segmentBytes * StoredLog.All.Count * Disk.BlockBytes;

    private long LiveBytes => hot.Log.Length + cold.LiveBytes;

    /// <summary>Whether a round must stop copying, so that what it has truncated can be freed.</summary>
    /// <param name="coldTailAtStart">The cold log's tail when the round began.</param>
    public bool MustEndRound(long coldTailAtStart) =>
        IsLow && cold.Log.Tail - coldTailAtStart >= LeastCopiesPerRound.Of(PieceBytes);

    public void NoteRoom()
    {
        Volatile.Write(ref _tightUntil, Environment.TickCount64 + TightForMs);
        disk.NoteRoom();
    }

    private static long Unflushed(HybridLog log) => Math.Max(0, log.Tail - log.Flushed);
}
