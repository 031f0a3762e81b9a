using F2.Storage.Log;

namespace F2.Storage.Operations;

/// <summary>Writes the few records that a host keeps about the store itself.</summary>
internal static class Bookkeeping
{
    /// <summary>Sets a key's value. A full disk takes it from the reserve, as it takes a delete.</summary>
    public static ValueTask<F2Version> UpsertAsync(F2Store store, ReadOnlyMemory<byte> key, ReadOnlyMemory<byte> value)
    {
        var request = new WriteRequest(RecordKind.Value, key, value, Expected: null) { MayUseReserve = true };
        return store.Engine.Visibility.VersionOf(store.Engine.Writer.WriteAsync(request, default));
    }
}
