using F2.Storage.Log;

namespace F2.Storage.Durability;

/// <summary>The space for one write's entry. It must be finished promptly, because its group waits for that.</summary>
internal readonly ref struct JournalSlot(JournalGroup? group, Span<byte> bytes, long version)
{
    private readonly Span<byte> _bytes = bytes;

    /// <summary>A version without space, for a write that is not journaled.</summary>
    public JournalSlot(long version)
        : this(null, default, version) { }

    public long Version => version;

    /// <summary>Fills the slot with the entry if the write was made, and with padding if it was not.</summary>
    public void Finish(bool written, in RecordContent content)
    {
        if (group is null)
        {
            return;
        }

        if (written)
        {
            JournalFormat.WriteEntry(_bytes, content);
        }
        else
        {
            JournalFormat.WritePadding(_bytes);
        }

        group.NoteFilled();
    }
}
