using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Index;

/// <summary>What the short copy of a chunk says about a hash.</summary>
/// <param name="IsAbsent">Whether the chunk certainly has no entry for it.</param>
/// <param name="Record">The first record that may be its key's, if one is known.</param>
internal readonly record struct Shortcut(bool IsAbsent, Extent Record)
{
    public static Shortcut Absent => new(IsAbsent: true, default);

    /// <summary>Memory cannot tell, so the chunk must be read.</summary>
    public static Shortcut Unknown => default;
}

/// <summary>
/// A short copy of every chunk, at about half its size, with which a cold lookup takes one read and an absent key none.
/// A line names the chunk that it copies, and a chunk never changes at its address, so a line is either right or
/// ignored.
/// </summary>
/// <remarks>Any thread may look up within an epoch. One worker at a time sets each line.</remarks>
internal sealed unsafe class ShortcutTable(MemoryMeter memory, ShortcutShape shape)
{
    private readonly byte* _lines = memory.AllocateZeroed(shape.Bytes);
    private readonly int _lineBytes = shape.LineBytes;
    private readonly int _entryBytes = shape.EntryBytes;
    private readonly ulong _entryMask = ulong.MaxValue >> (64 - (8 * shape.EntryBytes));
    private readonly ulong _origin = Extent.WithClass(shape.Origin, 0).Bits;

    public ShortcutShape Shape => shape;

    /// <summary>Looks a hash up, if its line is a copy of the chunk that the directory now gives for it.</summary>
    public Shortcut Find(KeyHash hash, Extent chunk)
    {
        var line = LineOf((int)hash.Prefix(shape.Depth));
        if (Volatile.Read(ref *line) != chunk.Bits)
        {
            return Shortcut.Unknown;
        }

        var found = Search(line, TagOf(hash));

        // A line never names the same chunk again, so finding the name unchanged shows that the entries were too.
        Volatile.ReadBarrier();
        return Volatile.Read(ref *line) == chunk.Bits ? found : default;
    }

    /// <summary>
    /// Copies a chunk. A chunk gets no copy if it marks a loss, or has a record beyond the shape's end.
    /// </summary>
    public void Set(int slot, Extent chunk, ReadOnlySpan<ColdEntry> entries)
    {
        var line = LineOf(slot);
        Interlocked.Exchange(ref *line, 0);
        var bytes = new Span<byte>(line + 1, shape.EntriesPerLine * _entryBytes);
        foreach (var entry in entries[..Math.Min(entries.Length, shape.EntriesPerLine)])
        {
            var offset = entry.Extent.Bits - _origin;
            if (entry.IsLost || offset >> shape.ExtentBits != 0)
            {
                return;
            }

            // No record has the size class 0, so no entry is 0, which ends a line.
            var word = TagOf(entry.Hash) | offset;
            new ReadOnlySpan<byte>(&word, _entryBytes).CopyTo(bytes);
            bytes = bytes[_entryBytes..];
        }

        bytes.Clear();
        Volatile.Write(ref *line, chunk.Bits);
    }

    public void Free() => memory.Free(_lines, shape.Bytes);

    private Shortcut Search(ulong* line, ulong tag)
    {
        var next = (byte*)(line + 1);
        for (var i = 0; i < shape.EntriesPerLine; i++)
        {
            var entry = *(ulong*)next & _entryMask;
            if (entry == 0)
            {
                return Shortcut.Absent;
            }

            // Equal tags cancel out, and leave the extent's offset from the origin.
            var offset = entry ^ tag;
            if (offset >> shape.ExtentBits == 0)
            {
                return new Shortcut(IsAbsent: false, new Extent(_origin + offset));
            }

            next += _entryBytes;
        }

        // The line is full, so the chunk may have more entries.
        return Shortcut.Unknown;
    }

    /// <summary>The last bits of a hash that the cold index keeps, in their place above an entry's extent.</summary>
    private ulong TagOf(KeyHash hash) => (hash.Prefix(ColdEntry.HashBits) << shape.ExtentBits) & _entryMask;

    private ulong* LineOf(int slot)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)slot, 1u << shape.Depth, nameof(slot));
        return (ulong*)(_lines + ((long)slot * _lineBytes));
    }
}
