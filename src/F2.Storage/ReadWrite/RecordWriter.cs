using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

internal enum WriteStatus
{
    Written,

    /// <summary>The key's version is not the expected one.</summary>
    Conflict,

    /// <summary>A conditional delete found the absence that it expected, so there was nothing to do.</summary>
    AlreadyAbsent,

    /// <summary>Another write got in first.</summary>
    Retry,

    /// <summary>The key's version is not in memory.</summary>
    NeedsLookup,
    NeedsLogRoom,
    NeedsJournalRoom,
}

/// <summary>How an attempt ended, and for the first three statuses the key's state afterwards.</summary>
internal readonly record struct WriteOutcome(WriteStatus Status, KeyState State = default, bool Appended = false)
{
    public bool IsFinal => Status <= WriteStatus.AlreadyAbsent;
}

/// <summary>
/// One attempt at a write, in memory alone. It changes the hot log and the journal together or not at all.
/// The version is drawn after the key's newest record is locked or its chain marked, so for each key the order of
/// versions, the order of journal entries and the order in which readers see values are the same.
/// </summary>
internal sealed class RecordWriter(TierSet tiers, VersionClock versions, Journal? journal, Counters counters)
{
    private readonly HotStore _hot = tiers.Hot;
    private volatile bool _closed;

    /// <summary>Refuses further writes, and waits for those that are being made.</summary>
    public ValueTask CloseAsync()
    {
        _closed = true;
        return tiers.Epochs.DrainAsync();
    }

    /// <param name="content">
    /// The write. Its version is 0, unless it comes from the journal or from another store.
    /// </param>
    /// <param name="hash">The hash of its key.</param>
    /// <param name="expected">The version that the key must have, if any.</param>
    /// <param name="seen">What a lookup found, for when memory does not have the key.</param>
    public WriteOutcome TryWrite(in RecordContent content, KeyHash hash, F2Version? expected, in Observation? seen)
    {
        using var guard = tiers.Epochs.Enter();
        ObjectDisposedException.ThrowIf(_closed, typeof(F2Store));
        var outcome = Attempt(content, hash, expected, seen);
        if (outcome.Status is WriteStatus.Written or WriteStatus.Conflict)
        {
            (
                outcome.Status == WriteStatus.Conflict ? counters.Conflicts
                : outcome.Appended ? counters.AppendedWrites
                : counters.InPlaceWrites
            ).Increment(guard);
        }

        return outcome;
    }

    private WriteOutcome Attempt(in RecordContent content, KeyHash hash, F2Version? expected, in Observation? seen)
    {
        var probe = _hot.Find(content.Key, hash);
        if (probe.Place == Place.HotMemory)
        {
            return Replace(probe, content, hash, expected);
        }

        var current = new Observation(probe.Place == Place.ReadCache ? probe.Record.State : default, probe.Mark);
        if (
            expected is not null
            && probe.Place != Place.ReadCache
            && (probe.Place == Place.HotDisk || tiers.Cold.Index.MayContain(hash))
        )
        {
            if (seen is null)
            {
                return new WriteOutcome(WriteStatus.NeedsLookup);
            }

            current = seen.Value;
        }

        return Refusal(content, expected, current.State) ?? Write(content, hash, current.Mark, inPlace: default);
    }

    private static WriteOutcome? Refusal(in RecordContent content, F2Version? expected, KeyState current) =>
        expected is null ? null
        : expected != current.Visible ? new WriteOutcome(WriteStatus.Conflict, current)
        : content.Kind == RecordKind.Tombstone && !current.Exists ? new WriteOutcome(WriteStatus.AlreadyAbsent, current)
        : null;

    /// <summary>
    /// The old record is locked even when it is read-only, because a thread that has not yet seen the read-only address
    /// move may still update it in place.
    /// </summary>
    private WriteOutcome Replace(in Probe probe, in RecordContent content, KeyHash hash, F2Version? expected)
    {
        var record = probe.Record;
        if (!record.TryLock())
        {
            return new WriteOutcome(WriteStatus.Retry);
        }

        var replaced = false;
        try
        {
            var inPlace = probe.Address >= _hot.Log.ReadOnly && record.CanHold(content.Value.Length);
            var outcome = Refusal(content, expected, record.State)
                ?? Write(content, hash, probe.Mark, inPlace ? record : default);
            replaced = outcome.Status == WriteStatus.Written && !inPlace;
            return outcome;
        }
        finally
        {
            record.Unlock(replaced);
        }
    }

    private WriteOutcome Write(in RecordContent content, KeyHash hash, in ChainMark mark, Record inPlace)
    {
        // Asking first keeps writers who must wait for the log from filling the journal with cancelled places.
        if (inPlace.IsNull && !_hot.Log.HasRoom)
        {
            return new WriteOutcome(WriteStatus.NeedsLogRoom);
        }

        JournalSlot slot;
        if (journal is null)
        {
            slot = new JournalSlot(versions.Next());
        }
        else if (!journal.TryReserve(JournalFormat.EntryBytes(content.Key.Length, content.Value.Length), out slot))
        {
            return new WriteOutcome(WriteStatus.NeedsJournalRoom);
        }

        var versioned = new RecordContent(
            content.Kind,
            content.Key,
            content.Value,
            content.Version != 0 ? content.Version : slot.Version
        );
        var inserted = InsertOutcome.Superseded;
        try
        {
            if (inPlace.IsNull)
            {
                inserted = tiers.Insert.IntoHotLog(versioned, hash, mark);
            }
            else
            {
                inPlace.Overwrite(versioned);
                inserted = InsertOutcome.Inserted;
            }
        }
        finally
        {
            slot.Finish(inserted == InsertOutcome.Inserted, versioned);
        }

        if (inserted != InsertOutcome.Inserted)
        {
            return new WriteOutcome(inserted == InsertOutcome.NoRoom ? WriteStatus.NeedsLogRoom : WriteStatus.Retry);
        }

        return new WriteOutcome(
            WriteStatus.Written,
            new KeyState(versioned.Version, content.Kind == RecordKind.Value),
            Appended: inPlace.IsNull
        );
    }
}
