using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.Support;

/// <summary>Marks a class whose <see cref="ModeFactAttribute"/> tests run over PostgreSQL.</summary>
public interface IOverPostgreSql;

/// <summary>
/// Gives each test a directory and a mode. Tests of both modes go in an abstract class, which has one subclass for each
/// mode. What only one mode has goes in its subclass.
/// </summary>
public abstract class ModeTests : IAsyncLifetime, IDisposable
{
    private protected TempDirectory Root { get; } = new();

    private protected TestMode Mode { get; private set; } = TestMode.Embedded;

    public async Task InitializeAsync()
    {
        if (this is IOverPostgreSql)
        {
            Mode = await TestMode.OverPostgreSqlAsync();
        }
    }

    public virtual Task DisposeAsync() => Mode.DisposeAsync().AsTask();

    public void Dispose()
    {
        Root.Dispose();
        GC.SuppressFinalize(this);
    }

    /// <summary>Starts the only silo of a new cluster. Each has the same directory.</summary>
    private protected Task<TestSilo> StartSiloAsync(
        Action<F2GrainStorageOptions>? options = null,
        Action<ISiloBuilder>? configure = null
    ) => TestSilo.StartAsync(Root["silo"], options, configure, Mode);

    private protected TestCluster NewCluster(
        int initialSiloCount = 3,
        Action<ISiloBuilder, string>? configure = null,
        double ownerWaitSeconds = 20
    ) => new(Root, initialSiloCount, configure, ownerWaitSeconds, Mode);
}
