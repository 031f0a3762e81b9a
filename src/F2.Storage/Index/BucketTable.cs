using System.Runtime.Intrinsics.X86;
using F2.Storage.Memory;

namespace F2.Storage.Index;

internal enum ReplaceOutcome
{
    Replaced,

    /// <summary>The entry was not the expected one.</summary>
    Changed,

    /// <summary>The table is full or frozen.</summary>
    NeedsRebuild,
}

/// <summary>
/// One shard of the hash index: cache-line buckets of seven tagged entries and a link to an overflow bucket.
/// Slots fill in order and keep their tag for the table's life, so two threads can never give one tag two slots.
/// </summary>
internal readonly unsafe struct BucketTable(nint pointer)
{
    private const int EntriesPerBucket = 7;
    private const int WordsPerBucket = 8;
    private const ulong Frozen = 1UL << 63;
    private const ulong EntryMask = (1UL << IndexEntry.BitCount) - 1;

    public nint Pointer => pointer;

    public long Bytes => BytesFor(Info->AllBuckets);

    public bool HasSpareOverflow => Info->UsedBuckets < Info->AllBuckets;

    /// <summary>The number of positions to try with <see cref="TryGet"/>.</summary>
    public int Positions => Info->AllBuckets * WordsPerBucket;

    private Header* Info => (Header*)pointer;

    private ulong* Words => (ulong*)pointer + WordsPerBucket;

    /// <summary>A table in which this many entries make 4.5 to a bucket. Its overflow buckets run out at about 6.</summary>
    public static BucketTable Create(MemoryMeter memory, int entries)
    {
        var home = (int)(entries * 2L / 9) + 1;
        var all = home + (home / 4) + 1;
        var table = new BucketTable((nint)memory.AllocateZeroed(BytesFor(all)));
        *table.Info = new Header
        {
            HomeBuckets = home,
            AllBuckets = all,
            UsedBuckets = home,
        };
        return table;
    }

    /// <summary>Works on a frozen table too: its entries are the last that the shard had there.</summary>
    public IndexEntry Find(uint tag)
    {
        for (var bucket = HomeOf(tag); ; )
        {
            for (var i = 0; i < EntriesPerBucket; i++)
            {
                var word = Volatile.Read(ref bucket[i]) & ~Frozen;
                if (word == 0)
                {
                    return IndexEntry.Empty;
                }

                if (TagOf(word) == tag)
                {
                    return new IndexEntry(word & EntryMask);
                }
            }

            var link = Volatile.Read(ref bucket[EntriesPerBucket]) & ~Frozen;
            if (link == 0)
            {
                return IndexEntry.Empty;
            }

            bucket = Words + (link * WordsPerBucket);
        }
    }

    public ReplaceOutcome Replace(uint tag, IndexEntry expected, IndexEntry desired)
    {
        var bucket = HomeOf(tag);
        for (var i = 0; ; )
        {
            var word = Volatile.Read(ref bucket[i]);
            if ((word & Frozen) != 0)
            {
                return ReplaceOutcome.NeedsRebuild;
            }

            if (i == EntriesPerBucket)
            {
                if (word != 0)
                {
                    bucket = Words + (word * WordsPerBucket);
                    i = 0;
                }
                else if (!TryAddOverflow(bucket))
                {
                    return ReplaceOutcome.NeedsRebuild;
                }
            }
            else if (word != 0 && TagOf(word) != tag)
            {
                i++;
            }
            else if (expected != (word == 0 ? IndexEntry.Empty : new IndexEntry(word & EntryMask)))
            {
                return ReplaceOutcome.Changed;
            }
            else if (
                Interlocked.CompareExchange(ref bucket[i], ((ulong)tag << IndexEntry.BitCount) | desired.Bits, word)
                == word
            )
            {
                return ReplaceOutcome.Replaced;
            }
        }
    }

    /// <summary>Adds a new tag to a table that no other thread can reach yet.</summary>
    public bool TryAddPrivately(uint tag, IndexEntry entry)
    {
        var bucket = HomeOf(tag);
        while (bucket[EntriesPerBucket - 1] != 0)
        {
            if (bucket[EntriesPerBucket] == 0 && !TryAddOverflow(bucket))
            {
                return false;
            }

            bucket = Words + (bucket[EntriesPerBucket] * WordsPerBucket);
        }

        // Slots fill in order, so the count of full ones is the first free one, and needs no branch to find.
        var full = 0;
        for (var i = 0; i < EntriesPerBucket - 1; i++)
        {
            full += bucket[i] != 0 ? 1 : 0;
        }

        bucket[full] = ((ulong)tag << IndexEntry.BitCount) | entry.Bits;
        return true;
    }

    public void Prefetch(uint tag)
    {
        if (Sse.IsSupported)
        {
            Sse.Prefetch0(HomeOf(tag));
        }
    }

    /// <summary>Makes every later compare-and-swap on this table fail. Any number of threads may do it at once.</summary>
    public void Freeze()
    {
        for (var i = 0; i < Positions; i++)
        {
            Interlocked.Or(ref Words[i], Frozen);
        }
    }

    public bool TryGet(int position, out uint tag, out IndexEntry entry)
    {
        var word = Volatile.Read(ref Words[position]) & ~Frozen;
        (tag, entry) = (TagOf(word), new IndexEntry(word & EntryMask));
        return word != 0 && (position & (WordsPerBucket - 1)) != EntriesPerBucket;
    }

    private static long BytesFor(int buckets) => (buckets + 1L) * MemoryMeter.CacheLineBytes;

    private static uint TagOf(ulong word) => (uint)(word >> IndexEntry.BitCount);

    private ulong* HomeOf(uint tag) => Words + (((tag * (ulong)Info->HomeBuckets) >> KeyHash.TagBits) * WordsPerBucket);

    private bool TryAddOverflow(ulong* bucket)
    {
        var next = Interlocked.Increment(ref Info->UsedBuckets) - 1;
        if (next >= Info->AllBuckets)
        {
            return false;
        }

        // The loser of this race leaves its bucket unused until the next rebuild.
        Interlocked.CompareExchange(ref bucket[EntriesPerBucket], (ulong)next, 0);
        return true;
    }

    private struct Header
    {
        public int HomeBuckets;
        public int AllBuckets;
        public int UsedBuckets;
    }
}
