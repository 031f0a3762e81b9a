namespace F2.Storage.Epochs;

/// <summary>One stretch of epoch protection. It is a ref struct, so the compiler keeps it from crossing an <c>await</c>.</summary>
internal readonly ref struct EpochGuard(ref long slot)
{
    private readonly ref long _slot = ref slot;

    public void Dispose() => Volatile.Write(ref _slot, 0);
}
