namespace F2.Orleans.Tests.Support;

/// <summary>Reads and writes text states without grains.</summary>
internal static class StateCalls
{
    public static GrainId IdOf(string key) => GrainId.Create("direct", key);

    /// <summary>Writes whatever is stored, and returns the new ETag.</summary>
    public static async Task<string> PutAsync(this F2GrainStorage storage, string key, string text)
    {
        var state = new GrainState<string>(text, "*");
        await storage.WriteStateAsync("state", IdOf(key), state);
        return state.ETag;
    }

    public static async Task<GrainState<string>> GetAsync(this F2GrainStorage storage, string key)
    {
        var state = new GrainState<string>();
        await storage.ReadStateAsync("state", IdOf(key), state);
        return state;
    }
}
