namespace F2.Storage.Epochs;

/// <summary>
/// One stretch of epoch protection. It is a ref struct, so the compiler keeps it from crossing an <c>await</c>.
/// </summary>
internal readonly ref struct EpochGuard(ref long cell, int slot)
{
    private readonly ref long _cell = ref cell;

    /// <summary>A number below <see cref="EpochManager.SlotCount"/> that no other guard has meanwhile.</summary>
    public int Slot => slot;

    public void Dispose() => Volatile.Write(ref _cell, 0);
}
