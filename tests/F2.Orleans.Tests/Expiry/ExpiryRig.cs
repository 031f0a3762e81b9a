using F2.Orleans.Records;

namespace F2.Orleans.Tests.Expiry;

/// <summary>What the tests of expiry share: a clock, and silos whose states of the name "state" live for an hour.</summary>
public abstract class ExpiryRig : ModeTests
{
    private protected static TimeSpan Hour { get; } = TimeSpan.FromHours(1);

    private protected TestClock Clock { get; set; } = new();

    /// <summary>Looks behind expiry, so that looking removes nothing.</summary>
    private protected static async Task<bool> IsStoredAsync(F2GrainStorage storage, string key)
    {
        var stored = GrainKey.Encode(StateCalls.IdOf(key), "state");
        return (await storage.Node.Parts.Router.ReadAsync(stored, CancellationToken.None)).Version.Exists;
    }

    private protected static async Task<string[]> ListAsync(F2GrainStorage storage) =>
        [.. (await storage.ListStatesAsync().ToListAsync()).Select(state => $"{state.GrainId.Key}").Order()];

    private protected void GiveAnHour(F2GrainStorageOptions options)
    {
        options.Expiry.TimeProvider = Clock;
        options.Expiry.ByStateName["state"] = Hour;
    }

    private protected Task<TestSilo> StartAsync(Action<F2GrainStorageOptions>? options = null) =>
        StartSiloAsync(GiveAnHour + options);

    /// <summary>Starts a silo that never sweeps, so that only the test's own calls can remove a state.</summary>
    private protected async Task<TestSilo> StartWithoutSweepsAsync(Action<F2GrainStorageOptions>? options = null)
    {
        var silo = await StartAsync(options);
        await silo.Storage.Expiry.StopAsync();
        return silo;
    }
}
