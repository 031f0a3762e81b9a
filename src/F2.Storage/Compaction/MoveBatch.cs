using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// The moves of one round of compaction, in a fixed amount of memory: moves fill it from the front, and their keys
/// from the back. A round ends when it is full, which is what bounds compaction's memory.
/// </summary>
/// <remarks>Disposing it ends the loan that <see cref="BatchMemory"/> took for it.</remarks>
internal sealed class MoveBatch(MemoryMeter memory, MemoryShares shares, int bytes) : IDisposable
{
    private readonly NativeBuffer _buffer = new(memory, Math.Max(bytes, BytesFor(Record.MaxKeyBytes)));
    private int _count;
    private int _keyBytes;

    public int Count => _count;

    public int FreeBytes => _buffer.Length - (_count * Unsafe.SizeOf<Move>()) - _keyBytes;

    public Span<Move> Moves => Slots[.._count];

    private Span<Move> Slots => MemoryMarshal.Cast<byte, Move>(_buffer.Span);

    /// <summary>The room that one move takes: the move, its key's length, and the key.</summary>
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

    /// <summary>Puts the moves that pass the test before the others, in no order, and returns their number.</summary>
    public int MoveToFront(Func<Move, bool> test)
    {
        var moves = Moves;
        var count = 0;
        foreach (ref var move in moves)
        {
            if (test(move))
            {
                (moves[count], move) = (move, moves[count]);
                count++;
            }
        }

        return count;
    }

    /// <summary>Keeps the moves at the indexes that pass, in order. The test may look at later moves.</summary>
    public void Keep(Func<int, bool> test)
    {
        var kept = 0;
        for (var i = 0; i < _count; i++)
        {
            if (test(i))
            {
                Moves[kept] = Moves[i];
                kept++;
            }
        }

        _count = kept;
    }

    public void Dispose()
    {
        _buffer.Dispose();
        shares.EndLoan();
    }
}
