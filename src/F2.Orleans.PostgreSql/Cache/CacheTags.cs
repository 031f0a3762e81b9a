using System.Buffers.Binary;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Cache;

/// <summary>
/// The tag under which each partition's records are filed in the cache. A partition that may have been written
/// elsewhere gets a new tag, which drops its old records at once. Compaction then reclaims them.
/// </summary>
/// <remarks>A tag is random but for its lowest byte, which is the partition.</remarks>
internal sealed class CacheTags
{
    public const int TagBytes = sizeof(long);

    private const long None = 0;

    private readonly Lock _gate = new();
    private readonly long[] _tags = new long[GrainKey.PartitionCount];

    // For each released partition whose records are kept, the generation that this store left in the database.
    private readonly Dictionary<int, long> _leftGenerations = [];

    /// <summary>The released partitions, whose records are valid again if nobody has owned them since.</summary>
    public KeptPartition[] Kept
    {
        get
        {
            lock (_gate)
            {
                return [.. _leftGenerations.Select(left => new KeptPartition(left.Key, left.Value, _tags[left.Key]))];
            }
        }
    }

    public bool IsWanted(ReadOnlySpan<byte> cacheKey) =>
        BinaryPrimitives.ReadInt64LittleEndian(cacheKey) == Volatile.Read(ref _tags[cacheKey[0]]);

    /// <summary>Gives the tag for a partition that has just been claimed.</summary>
    /// <param name="partition">The partition.</param>
    /// <param name="foundGeneration">The generation that it had before the claim.</param>
    public long Claim(int partition, long foundGeneration)
    {
        lock (_gate)
        {
            var isUntouched = _leftGenerations.Remove(partition, out var left) && left == foundGeneration;
            if (!isUntouched)
            {
                var random = Random.Shared.NextInt64(1, long.MaxValue >> 8);
                Volatile.Write(ref _tags[partition], (random << 8) + partition);
            }

            return _tags[partition];
        }
    }

    /// <summary>Keeps the records of a partition that was released with all of its writes folded.</summary>
    public void Keep(KeptPartition kept)
    {
        lock (_gate)
        {
            _leftGenerations[kept.Partition] = kept.Generation;
            Volatile.Write(ref _tags[kept.Partition], kept.Tag);
        }
    }

    /// <summary>Drops the kept records of a partition, now that another silo has claimed it.</summary>
    public void DropKept(int partition)
    {
        lock (_gate)
        {
            if (_leftGenerations.Remove(partition))
            {
                Volatile.Write(ref _tags[partition], None);
            }
        }
    }

    public void DropAll()
    {
        lock (_gate)
        {
            _leftGenerations.Clear();
            Array.Clear(_tags);
        }
    }
}

/// <summary>A released partition, the generation that its release left, and the tag of its records.</summary>
internal sealed record KeptPartition(int Partition, long Generation, long Tag);
