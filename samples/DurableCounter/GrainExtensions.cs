namespace DurableCounter;

internal static class GrainExtensions
{
    /// <summary>
    /// Writes a grain's state. After a failed write, memory may be ahead of storage,
    /// so the grain is deactivated, and its next call starts from what is stored.
    /// </summary>
    public static async Task SaveOrDeactivate<T>(this IGrainBase grain, IPersistentState<T> state)
    {
        try
        {
            await state.WriteStateAsync();
        }
        catch
        {
            grain.DeactivateOnIdle();
            throw;
        }
    }
}
