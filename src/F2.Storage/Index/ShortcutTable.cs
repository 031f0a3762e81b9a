using System.Numerics;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Index;

/// <summary>What the short copy of a chunk says about a hash.</summary>
/// <param name="IsAbsent">Whether the chunk certainly has no entry for it.</param>
/// <param name="Record">The first record that may be its key's, if one is known.</param>
internal readonly record struct Shortcut(bool IsAbsent, Extent Record);

/// <summary>The layout of a <see cref="ShortcutTable"/>.</summary>
/// <param name="Depth">That of the directory.</param>
/// <param name="EntriesPerLine">How many entries of each chunk are kept.</param>
/// <param name="Origin">The cold log's address from which entries count.</param>
/// <param name="ExtentBits">The bits of an entry that hold its extent. At least eight more hold the end of its hash.</param>
internal readonly record struct ShortcutShape(int Depth, int EntriesPerLine, long Origin, int ExtentBits)
{
    public int EntryBytes => ((ExtentBits + 7) / 8) + 1;

    public int LineBytes => Align.Up(sizeof(ulong) + (EntriesPerLine * EntryBytes), sizeof(ulong));

    public long Bytes => ((long)LineBytes << Depth) + sizeof(ulong);

    /// <summary>The first address that an entry cannot hold.</summary>
    public long End => Origin + ((1L << (ExtentBits - 8)) * Record.Alignment);

    /// <summary>Room for the log to be written once more and for nearly every chunk's entries, or for as many as fit. Null if those are too few to help.</summary>
    public static ShortcutShape? For(int depth, long keys, LogRange cold, long maxBytes)
    {
        var addresses = ((2 * (cold.End - cold.Begin)) + (1 << 20)) / Record.Alignment;
        var shape = new ShortcutShape(depth, 0, cold.Begin, Math.Min(BitOperations.Log2((ulong)addresses) + 1 + 8, 56));
        var (perChunk, lineBytes) = (keys >> depth, Align.Down((maxBytes - sizeof(ulong)) >> depth, sizeof(ulong)));
        var entries = Math.Min((lineBytes - sizeof(ulong)) / shape.EntryBytes, perChunk + (perChunk / 2) + 4);
        return entries > perChunk / 2 ? shape with { EntriesPerLine = (int)entries } : null;
    }
}

/// <summary>
/// A short copy of every chunk, at about half its size, with which a cold lookup takes one read and an absent key none.
/// A line names the chunk that it copies, and a chunk never changes at its address, so a line is either right or ignored.
/// </summary>
/// <remarks>Anyone may look up within an epoch. One worker at a time sets each line.</remarks>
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
            return default;
        }

        var (found, tag, next) = (default(Shortcut), TagOf(hash), (nint)(line + 1));
        for (var i = 0; i < shape.EntriesPerLine; i++, next += _entryBytes)
        {
            var entry = *(ulong*)next & _entryMask;
            if (entry == 0 || (entry ^ tag) >> shape.ExtentBits == 0)
            {
                found = new Shortcut(entry == 0, entry == 0 ? default : new Extent(_origin + (entry ^ tag)));
                break;
            }
        }

        // A line never names the same chunk again, so finding the name unchanged shows that the entries were too.
        Volatile.ReadBarrier();
        return Volatile.Read(ref *line) == chunk.Bits ? found : default;
    }

    /// <summary>Copies a chunk. One that marks a loss, or has a record out of reach, gets no copy.</summary>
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

    private ulong TagOf(KeyHash hash) => (hash.Prefix(ColdEntry.HashBits) << shape.ExtentBits) & _entryMask;

    private ulong* LineOf(int slot)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)slot, 1u << shape.Depth, nameof(slot));
        return (ulong*)(_lines + ((long)slot * _lineBytes));
    }
}
