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

    // The last word of a bucket holds the number of its overflow bucket, or 0.
    private const int LinkWord = EntriesPerBucket;

    // A new table has 4.5 entries to a home bucket, and an overflow bucket for every four home buckets. Those run out
    // at about 6 entries to a home bucket, which is when the table is rebuilt.
    private const int EntriesPerTwoHomeBuckets = 9;
    private const int HomeBucketsPerOverflow = 4;

    // A slot is 0 while unused. Otherwise it holds, from the highest bit: the frozen bit, the tag, and the entry.
    private const ulong Frozen = 1UL << 63;
    private const ulong EntryMask = (1UL << IndexEntry.BitCount) - 1;

    public nint Pointer => pointer;

    public long Bytes => BytesFor(Info->AllBuckets);

    public bool HasSpareOverflow => Info->UsedBuckets < Info->AllBuckets;

    /// <summary>The number of positions to try with <see cref="TryGet"/>.</summary>
    public int Positions => Info->AllBuckets * WordsPerBucket;

    private Header* Info => (Header*)pointer;

    private ulong* Words => (ulong*)pointer + WordsPerBucket;

    /// <summary>An empty table for this many entries, with room for about a third more.</summary>
    public static BucketTable Create(MemoryMeter memory, int entries)
    {
        var home = (int)(entries * 2L / EntriesPerTwoHomeBuckets) + 1;
        var all = home + (home / HomeBucketsPerOverflow) + 1;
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
        var bucket = HomeOf(tag);
        while (true)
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
                    return EntryOf(word);
                }
            }

            var link = Volatile.Read(ref bucket[LinkWord]) & ~Frozen;
            if (link == 0)
            {
                return IndexEntry.Empty;
            }

            bucket = BucketAt(link);
        }
    }

    /// <summary>
    /// Compares and swaps a tag's entry. A tag that has no slot yet counts as having the empty entry.
    /// </summary>
    public ReplaceOutcome Replace(uint tag, IndexEntry expected, IndexEntry desired)
    {
        var bucket = HomeOf(tag);
        var i = 0;
        while (true)
        {
            var word = Volatile.Read(ref bucket[i]);
            if ((word & Frozen) != 0)
            {
                return ReplaceOutcome.NeedsRebuild;
            }

            if (i == LinkWord)
            {
                if (word != 0)
                {
                    bucket = BucketAt(word);
                    i = 0;
                }
                else if (!TryAddOverflow(bucket))
                {
                    return ReplaceOutcome.NeedsRebuild;
                }

                continue;
            }

            if (word != 0 && TagOf(word) != tag)
            {
                i++;
                continue;
            }

            var current = word == 0 ? IndexEntry.Empty : EntryOf(word);
            if (current != expected)
            {
                return ReplaceOutcome.Changed;
            }

            // If another thread changes the slot first, the loop reads the same slot again.
            if (Interlocked.CompareExchange(ref bucket[i], WordOf(tag, desired), word) == word)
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
            if (bucket[LinkWord] == 0 && !TryAddOverflow(bucket))
            {
                return false;
            }

            bucket = BucketAt(bucket[LinkWord]);
        }

        // Slots fill in order, so the count of full ones is the first free one, and needs no branch to find.
        var full = 0;
        for (var i = 0; i < EntriesPerBucket - 1; i++)
        {
            full += bucket[i] != 0 ? 1 : 0;
        }

        bucket[full] = WordOf(tag, entry);
        return true;
    }

    public void Prefetch(uint tag)
    {
        if (Sse.IsSupported)
        {
            Sse.Prefetch0(HomeOf(tag));
        }
    }

    /// <summary>
    /// Makes every later compare-and-swap on this table fail. Any number of threads may do it at once.
    /// </summary>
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
        tag = TagOf(word);
        entry = EntryOf(word);
        return word != 0 && (position & (WordsPerBucket - 1)) != LinkWord;
    }

    /// <summary>The header takes one cache line before the buckets.</summary>
    private static long BytesFor(int buckets) => (buckets + 1L) * MemoryMeter.CacheLineBytes;

    private static uint TagOf(ulong word) => (uint)(word >> IndexEntry.BitCount);

    private static IndexEntry EntryOf(ulong word) => new(word & EntryMask);

    private static ulong WordOf(uint tag, IndexEntry entry) => ((ulong)tag << IndexEntry.BitCount) | entry.Bits;

    private ulong* BucketAt(ulong number) => Words + (number * WordsPerBucket);

    /// <summary>Scales a tag to the number of home buckets, which keeps tags in order and needs no division.</summary>
    private ulong* HomeOf(uint tag) => BucketAt((tag * (ulong)Info->HomeBuckets) >> KeyHash.TagBits);

    private bool TryAddOverflow(ulong* bucket)
    {
        var next = Interlocked.Increment(ref Info->UsedBuckets) - 1;
        if (next >= Info->AllBuckets)
        {
            return false;
        }

        // The loser of this race leaves its bucket unused until the next rebuild.
        Interlocked.CompareExchange(ref bucket[LinkWord], (ulong)next, 0);
        return true;
    }

    private struct Header
    {
        public int HomeBuckets;
        public int AllBuckets;
        public int UsedBuckets;
    }
}
