using System.Buffers;
using System.Buffers.Binary;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.PostgreSql.Cache;

/// <summary>A key's state: a stored value with its version, or the default for an absent key.</summary>
internal readonly record struct KeyRecord(long Version, ReadOnlyMemory<byte> Value)
{
    public static KeyRecord Absent => default;
}

/// <summary>
/// Reads and writes the records in the engine. It may forget any key at any time, and a fault of the disk is only a
/// cache miss. But what it does give for a key is the last that was stored.
/// </summary>
/// <remarks>Whoever stores a key must have that key's turn.</remarks>
internal sealed class RecordCache(CacheEngine engine, long maxDiskBytes)
{
    // The version of a record which says that its key is absent. No ETag stands for it.
    private const long AbsentVersion = -2;

    // The tag takes the place of the partition, with which a stored key starts.
    private const int PartitionBytes = sizeof(ushort);

    private const int MaxKeyBytesOnStack = 512;

    // A value that is larger than this fraction of the cap could take the cache past it.
    private const int LargestValueShare = 16;

    // A disk that hangs would otherwise keep calls, and with them their partitions, for ever.
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(15);

    /// <summary>Returns null if the cache does not know the key.</summary>
    public async ValueTask<KeyRecord?> ReadAsync(long tag, byte[] key)
    {
        if (engine.Store is not { } store || CacheKeyOf(tag, key) is not { } cacheKey)
        {
            return null;
        }

        try
        {
            var value = new ArrayBufferWriter<byte>();
            var version = await Bounded(store.ReadAsync(cacheKey, value)).ConfigureAwait(false);
            return RecordOf(store, version, value);
        }
        catch (Exception exception)
        {
            engine.Fail(store, exception);
            return null;
        }
    }

    /// <summary>
    /// Like <see cref="ReadAsync"/>, but it also returns null for a long key, and if it would have to wait.
    /// </summary>
    public KeyRecord? ReadFromMemory(long tag, byte[] key)
    {
        var length = CacheKeyLength(key);
        if (engine.Store is not { } store || length > MaxKeyBytesOnStack)
        {
            return null;
        }

        Span<byte> cacheKey = stackalloc byte[length];
        WriteCacheKey(tag, key, cacheKey);
        try
        {
            var value = new ArrayBufferWriter<byte>();
            var isFound = store.Host.TryReadFromMemory(cacheKey, value, out var version);
            return isFound ? RecordOf(store, version, value) : null;
        }
        catch (Exception exception)
        {
            engine.Fail(store, exception);
            return null;
        }
    }

    public async ValueTask StoreAsync(long tag, byte[] key, KeyRecord record) =>
        await TryReplaceAsync(tag, key, record, expectedVersion: null).ConfigureAwait(false);

    /// <summary>Stores a record by Conditional-Insert, if the key has the expected version.</summary>
    /// <param name="tag">The tag of the key's partition.</param>
    /// <param name="key">The stored key.</param>
    /// <param name="record">The new record.</param>
    /// <param name="expectedVersion">0 for an absent key, or null if any will do.</param>
    /// <returns>Whether it did, and the key's version afterwards. Null if the cache does not know the key.</returns>
    public async ValueTask<F2WriteResult?> TryReplaceAsync(
        long tag,
        byte[] key,
        KeyRecord record,
        long? expectedVersion
    )
    {
        if (engine.Store is not { } store || CacheKeyOf(tag, key) is not { } cacheKey)
        {
            return null;
        }

        F2Version? expected = expectedVersion is { } number ? new F2Version(ToCached(number)) : null;
        var change = new Change(cacheKey, record.Value, expected) { Version = ToCached(record.Version) };
        if (record.Value.Length > maxDiskBytes / LargestValueShare)
        {
            // The key's older value must go all the same.
            change = new Change(cacheKey, Value: default, expected) { IsDelete = true };
        }

        try
        {
            var made = await Bounded(store.Host.MakeAsync(change, CancellationToken.None)).ConfigureAwait(false);
            var result = await store.Host.WhenCommitted(made).ConfigureAwait(false);
            return result.Version.Value switch
            {
                0 => null,
                AbsentVersion => result with { Version = F2Version.None },
                _ => result,
            };
        }
        catch (Exception exception)
        {
            engine.Fail(store, exception);
            return null;
        }
    }

    private static long ToCached(long version) => version == 0 ? AbsentVersion : version;

    /// <summary>Returns null for the few keys that the tag makes too long for the engine.</summary>
    private static byte[]? CacheKeyOf(long tag, byte[] key)
    {
        var length = CacheKeyLength(key);
        if (length > F2Store.MaxKeyBytes)
        {
            return null;
        }

        var cacheKey = new byte[length];
        WriteCacheKey(tag, key, cacheKey);
        return cacheKey;
    }

    private static int CacheKeyLength(byte[] key) => CacheTags.TagBytes + key.Length - PartitionBytes;

    private static void WriteCacheKey(long tag, byte[] key, Span<byte> cacheKey)
    {
        BinaryPrimitives.WriteInt64LittleEndian(cacheKey, tag);
        key.AsSpan(PartitionBytes).CopyTo(cacheKey[CacheTags.TagBytes..]);
    }

    private static ValueTask<T> Bounded<T>(ValueTask<T> call) =>
        call.IsCompleted ? call : new ValueTask<T>(call.AsTask().WaitAsync(Patience));

    private KeyRecord? RecordOf(F2Store store, F2Version version, ArrayBufferWriter<byte> value)
    {
        if (engine.Store != store)
        {
            // It has failed meanwhile, and may hold a change that was then given up.
            return null;
        }

        return version.Value switch
        {
            0 => null,
            AbsentVersion => KeyRecord.Absent,
            _ => new KeyRecord(version.Value, value.WrittenMemory),
        };
    }
}
