using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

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
    /// The write. Its version is 0, unless it comes from the journal or from another store, or a host has chosen it.
    /// </param>
    /// <param name="hash">The hash of its key.</param>
    /// <param name="expected">The version that the key must have, if any.</param>
    /// <param name="seen">What a lookup found, for when memory does not have the key.</param>
    public WriteOutcome TryWrite(in RecordContent content, KeyHash hash, F2Version? expected, in Observation? seen)
    {
        using var guard = tiers.Epochs.Enter();
        ObjectDisposedException.ThrowIf(_closed, typeof(F2Store));
        var outcome = Attempt(content, hash, expected, seen);
        if (outcome.Status == WriteStatus.Written)
        {
            var counter = outcome.Appended ? counters.AppendedWrites : counters.InPlaceWrites;
            counter.Increment(guard);
        }
        else if (outcome.Status == WriteStatus.Conflict)
        {
            counters.Conflicts.Increment(guard);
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

        var cachedState = probe.Place == Place.ReadCache ? probe.Record.State : default;
        var current = new Observation(cachedState, probe.Mark);
        if (expected is not null && MayBeOnDisk(probe.Place, hash))
        {
            if (seen is null)
            {
                return new WriteOutcome(WriteStatus.NeedsLookup);
            }

            current = seen.Value;
        }

        return Refusal(content, expected, current.State) ?? Write(content, hash, current.Mark, inPlace: default);
    }

    /// <summary>
    /// Whether a key that is not in the hot log's memory may have a state that only the disk can tell.
    /// </summary>
    private bool MayBeOnDisk(Place place, KeyHash hash)
    {
        if (place == Place.ReadCache)
        {
            return false;
        }

        return place == Place.HotDisk || tiers.Cold.Index.MayContain(hash);
    }

    /// <summary>The outcome of a conditional write that must not be made, or null if the write goes ahead.</summary>
    private static WriteOutcome? Refusal(in RecordContent content, F2Version? expected, KeyState current)
    {
        if (expected is null)
        {
            return null;
        }

        if (expected != current.Visible)
        {
            return new WriteOutcome(WriteStatus.Conflict, current);
        }

        if (content.Kind == RecordKind.Tombstone && !current.Exists)
        {
            return new WriteOutcome(WriteStatus.AlreadyAbsent, current);
        }

        return null;
    }

    /// <summary>
    /// Writes over a record in the hot log's memory. The old record is locked even when it is read-only, because a
    /// thread that has not yet seen the read-only address move may still update it in place.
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
            var isMutable = probe.Address >= _hot.Log.ReadOnly;
            var inPlace = isMutable && record.CanHold(content.Value.Length) && !MayRepeatVersion(content, record);
            if (Refusal(content, expected, record.State) is { } refusal)
            {
                return refusal;
            }

            var outcome = Write(content, hash, probe.Mark, inPlace ? record : default);
            replaced = outcome.Status == WriteStatus.Written && !inPlace;
            return outcome;
        }
        finally
        {
            record.Unlock(replaced);
        }
    }

    /// <summary>
    /// Whether an update in place could give a record a version that it has had before. A reader tells a torn value by
    /// a changed version, and the host of a cache may use one version again and again.
    /// </summary>
    private bool MayRepeatVersion(in RecordContent content, Record record)
    {
        if (tiers.Cap is null)
        {
            return false;
        }

        var lowestNewVersion = content.Version != 0 ? content.Version : versions.Last + 1;
        return lowestNewVersion <= record.Version;
    }

    /// <summary>Journals the write, and overwrites <paramref name="inPlace"/>, or appends if that is null.</summary>
    private WriteOutcome Write(in RecordContent content, KeyHash hash, in ChainMark mark, Record inPlace)
    {
        // Asking first keeps writers who must wait for the log from filling the journal with cancelled slots.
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

        var version = content.Version != 0 ? content.Version : slot.Version;
        var versioned = new RecordContent(content.Kind, content.Key, content.Value, version);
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

        var state = new KeyState(version, content.Kind.IsValue());
        return new WriteOutcome(WriteStatus.Written, state, Appended: inPlace.IsNull);
    }
}
