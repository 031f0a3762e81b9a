using F2.Storage.Compaction;
using F2.Storage.Durability;
using F2.Storage.Tiers;

namespace F2.Storage.Scheduling;

/// <summary>
/// Holds back writers that outrun background work. It first paces them, to the speed of hot-cold compaction and of
/// checkpoints. It stops them only at the limits of the hot log, its index and the journal.
/// </summary>
internal sealed class WriteThrottle
{
    private readonly DiskCap? _cap;
    private readonly CompactionPolicy _policy;
    private readonly Checkpointer _checkpointer;
    private readonly WritePace _hotLog;
    private readonly WritePace _journal;

    public WriteThrottle(TierSet tiers, CompactionPolicy policy, Checkpointer checkpointer)
    {
        _cap = tiers.Cap;
        _policy = policy;
        _checkpointer = checkpointer;
        _hotLog = new WritePace(() => tiers.Hot.Log.Tail, () => policy.HotLogRoom, TimeProvider.System);
        _journal = new WritePace(() => checkpointer.JournalBytes, () => checkpointer.JournalRoom, TimeProvider.System);
        policy.IsPressed = () => _hotLog.IsPressed;
    }

    /// <summary>Whether writers are gaining on background work.</summary>
    public bool IsUrgent =>
        _policy.HotLogIsFillingUp || _checkpointer.IsPressing || _hotLog.IsPressed || _journal.IsPressed;

    /// <summary>Whether a write must wait until a step of background work has made room.</summary>
    public bool MustStop()
    {
        if (_policy.HotLogIsOverfull || _cap is { HotLogIsFull: true })
        {
            _hotLog.NoteStall();
            return true;
        }

        if (_checkpointer.IsOverdue)
        {
            _journal.NoteStall();
            return true;
        }

        return false;
    }

    /// <summary>How long the caller of a write should wait, or zero.</summary>
    /// <param name="hasAppended">Whether the write took room in the hot log. An update in place does not.</param>
    public TimeSpan PauseAfterWrite(bool hasAppended)
    {
        try
        {
            var forHotLog = hasAppended ? _hotLog.NextPause(_policy.HotLogIsLong) : TimeSpan.Zero;
            var forJournal = _journal.NextPause(_checkpointer.JournalIsDue);
            return forHotLog > forJournal ? forHotLog : forJournal;
        }
        catch (ObjectDisposedException)
        {
            // The store has closed since the write was made, which must not make that write fail.
            return TimeSpan.Zero;
        }
    }

    public void NoteHotColdRound() => _hotLog.EndPeriod();

    public void NoteCheckpoint() => _journal.EndPeriod();
}
