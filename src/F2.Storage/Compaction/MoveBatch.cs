using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Runtime;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>One record on its way to the cold log's tail. Moves sort by hash, which is the order of the chunks.</summary>
internal struct Move : IComparable<Move>
{
    public KeyHash Hash;

    /// <summary>The record's address in the log that is being compacted.</summary>
    public long Source;

    /// <summary>The copy. None stands for a tombstone, or for a record that is not copied.</summary>
    public Extent Target;

    /// <summary>The size of the copy.</summary>
    public int Size;

    public int KeyOffset;

    public readonly int CompareTo(Move other) => Hash != other.Hash ? Hash.Bits.CompareTo(other.Hash.Bits) : Source.CompareTo(other.Source);
}

/// <summary>
/// The moves of one round of compaction, in a fixed amount of memory: moves fill it from the front, and their keys
/// from the back. A round ends when it is full, which is what bounds compaction's memory.
/// </summary>
internal sealed class MoveBatch(TierSet tiers) : IDisposable
{
    private readonly NativeBuffer _buffer = new(tiers.Memory, Math.Max(tiers.ReserveForRound(true), BytesFor(Record.MaxKeyBytes)));
    private int _count;
    private int _keyBytes;

    public int Count => _count;

    public int FreeBytes => _buffer.Length - (_count * Unsafe.SizeOf<Move>()) - _keyBytes;

    public Span<Move> Moves => Slots[.._count];

    private Span<Move> Slots => MemoryMarshal.Cast<byte, Move>(_buffer.Span);

    public static int BytesFor(int keyLength) => Unsafe.SizeOf<Move>() + sizeof(int) + keyLength;

    /// <summary>Adds a move, for which the caller has made sure of room. Several threads may add at once.</summary>
    public void Add(Move move, ReadOnlySpan<byte> key)
    {
        move.KeyOffset = _buffer.Length - Interlocked.Add(ref _keyBytes, sizeof(int) + key.Length);
        MemoryMarshal.Write(_buffer.Span[move.KeyOffset..], key.Length);
        key.CopyTo(_buffer.Span[(move.KeyOffset + sizeof(int))..]);
        Slots[Interlocked.Increment(ref _count) - 1] = move;
    }

    public ReadOnlySpan<byte> KeyOf(int index)
    {
        var stored = _buffer.Span[Moves[index].KeyOffset..];
        return stored.Slice(sizeof(int), MemoryMarshal.Read<int>(stored));
    }

    public void SortByHash()
    {
        var moves = Moves;
        for (var i = 1; i < moves.Length; i++)
        {
            if (moves[i - 1].CompareTo(moves[i]) > 0)
            {
                moves.Sort();
                return;
            }
        }
    }

    /// <summary>Keeps the moves at the indexes that pass, in order. The test may look at later moves.</summary>
    public void Keep(Func<int, bool> test)
    {
        var kept = 0;
        for (var i = 0; i < _count; i++)
        {
            if (test(i))
            {
                Moves[kept++] = Moves[i];
            }
        }

        _count = kept;
    }

    public void Dispose()
    {
        _buffer.Dispose();
        tiers.ReserveForRound(false);
    }
}
