using F2.Orleans.Messaging;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// Bounds the writes that are not folded yet, and so their memory, the journal table and the work of a takeover.
/// A write reserves its bytes before it is made, and they are freed when its group is dropped.
/// </summary>
internal sealed class Backlog(long maxBytes)
{
    // The objects that hold an entry in memory, besides the bytes of its key and value.
    private const int EntryOverheadBytes = 128;

    private readonly Signal _room = new();
    private readonly Signal _halfFull = new();
    private long _bytes;

    public long Bytes => Volatile.Read(ref _bytes);

    public bool IsFull => Bytes >= maxBytes;

    /// <summary>A fold that starts now leaves the other half for the writes that come meanwhile.</summary>
    public bool IsHalfFull => Bytes >= maxBytes / 2;

    /// <summary>Completes when a fold has made room. Take it before <see cref="TryReserve"/>.</summary>
    public Task NextRoom => _room.Next;

    public Task NextHalfFull => _halfFull.Next;

    public static int BytesOf(byte[] key, byte[]? value) => EntryOverheadBytes + key.Length + (value?.Length ?? 0);

    /// <summary>The last write may go past the bound, so that one of any size gets its turn.</summary>
    public bool TryReserve(int bytes)
    {
        var before = Bytes;
        while (before < maxBytes)
        {
            var found = Interlocked.CompareExchange(ref _bytes, before + bytes, before);
            if (found == before)
            {
                if (before < maxBytes / 2 && before + bytes >= maxBytes / 2)
                {
                    _halfFull.Raise();
                }

                return true;
            }

            before = found;
        }

        return false;
    }

    public void Free(long bytes)
    {
        var before = Interlocked.Add(ref _bytes, -bytes) + bytes;
        if (before >= maxBytes)
        {
            _room.Raise();
        }
    }
}
