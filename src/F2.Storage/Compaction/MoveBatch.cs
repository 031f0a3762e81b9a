using System.Numerics;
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
internal sealed class MoveBatch : IDisposable
{
    private const int MaxLoanBytes = 1 << 29;

    private readonly TierSet _tiers;
    private readonly NativeBuffer _buffer;
    private int _count;
    private int _keyBytes;

    private MoveBatch(TierSet tiers, int bytes) =>
        (_tiers, _buffer) = (tiers, new NativeBuffer(tiers.Memory, Math.Max(bytes, BytesFor(Record.MaxKeyBytes))));

    public int Count => _count;

    public int FreeBytes => _buffer.Length - (_count * Unsafe.SizeOf<Move>()) - _keyBytes;

    public Span<Move> Moves => Slots[.._count];

    private Span<Move> Slots => MemoryMarshal.Cast<byte, Move>(_buffer.Span);

    /// <summary>
    /// A larger round rewrites each chunk less often, so a batch borrows memory that the read cache has no use for.
    /// While writers are gaining on compaction, it takes what the hot log's keys call for from the cache, and from large shortcuts.
    /// </summary>
    public static async Task<MoveBatch> CreateAsync(TierSet tiers)
    {
        var ownBytes = tiers.Sizing.MoveBatchBytes;
        var neededBytes = tiers.Lane.IsUrgent() && tiers.Hot.Index.Bytes > ownBytes ? tiers.Hot.Index.Bytes : 0;
        if (neededBytes > 0 && tiers.Cold.Index.ShortcutBytes > ownBytes)
        {
            await tiers.Cold.Index.DropShortcutsAsync().ConfigureAwait(false);
        }

        var loan = tiers.Sizing.SharedBytes is null
            ? 0
            : Math.Min(Math.Max(tiers.Shares.IdleBytes / 2, neededBytes), Math.Min(2L * ownBytes, MaxLoanBytes));
        return new MoveBatch(
            tiers,
            ownBytes + (await tiers.Shares.TryLendAsync(loan).ConfigureAwait(false) ? (int)loan : 0)
        );
    }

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

    /// <summary>Sorts into the order of the chunks. Moves with the same hash go by their sources.</summary>
    public Task SortByHashAsync() => SortAsync(static move => move.Hash.Bits, Count);

    /// <summary>Sorts the first moves by an address that each has in a log.</summary>
    public Task SortByAddressAsync(HybridLog log, Func<Move, long> addressOf, int count)
    {
        var begin = log.Begin;
        var shift = BitOperations.LeadingZeroCount((ulong)(log.Tail - begin) | 1);
        return SortAsync(move => (ulong)Math.Max(0, addressOf(move) - begin) << shift, count);
    }

    /// <summary>Puts the moves that pass before the others, in no order, and returns their number.</summary>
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
                Moves[kept++] = Moves[i];
            }
        }

        _count = kept;
    }

    public void Dispose()
    {
        _buffer.Dispose();
        _tiers.Shares.EndLoan();
    }

    /// <summary>Groups moves in place by one byte of their ranks, and returns where each group ends.</summary>
    private static int[] Distribute(Span<Move> moves, Func<Move, ulong> rank, int shift)
    {
        var (next, ends) = (new int[256], new int[256]);
        foreach (ref readonly var move in moves)
        {
            ends[(byte)(rank(move) >> shift)]++;
        }

        for (var group = 1; group < ends.Length; group++)
        {
            ends[group] += next[group] = ends[group - 1];
        }

        for (var group = 0; group < ends.Length; group++)
        {
            while (next[group] < ends[group])
            {
                ref var move = ref moves[next[group]];
                ref var place = ref moves[next[(byte)(rank(move) >> shift)]++];
                (move, place) = (place, move);
            }
        }

        return ends;
    }

    /// <summary>Sorts in short stretches, each on the lane. Ranks are spread over their range, so their leading bytes do most of the work.</summary>
    private async Task SortAsync(Func<Move, ulong> rank, int count)
    {
        await _tiers.Lane;
        Comparison<Move> compare = (a, b) =>
            rank(a).CompareTo(rank(b)) is var order and not 0 ? order : a.Source.CompareTo(b.Source);
        var ends = Distribute(Moves[..count], rank, shift: 56);
        for (int part = 0, first = 0; part < ends.Length; first = ends[part++])
        {
            await _tiers.Lane;
            Sort(Moves[first..ends[part]]);
        }

        void Sort(Span<Move> moves)
        {
            var first = 0;
            foreach (var end in moves.Length < 64 ? [moves.Length] : Distribute(moves, rank, shift: 48))
            {
                moves[first..end].Sort(compare);
                first = end;
            }
        }
    }
}
