using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Support;

/// <summary>Where a test's providers keep their state: embedded, or in a database of the test's own.</summary>
internal sealed class TestMode : IAsyncDisposable
{
    private readonly TestDatabase? _database;

    private TestMode(TestDatabase? database) => _database = database;

    public static TestMode Embedded { get; } = new(database: null);

    public bool IsEmbedded => _database is null;

    public TestDatabase Database => _database ?? throw new InvalidOperationException("This mode has no database.");

    public static async Task<TestMode> OverPostgreSqlAsync() => new(await TestDatabase.CreateAsync());

    /// <summary>Adds a provider, or adds to its options.</summary>
    public ISiloBuilder AddStorage(ISiloBuilder silo, Action<F2GrainStorageOptions> configure, string name = "Default")
    {
        if (_database is null)
        {
            return silo.AddF2GrainStorage(name, configure);
        }

        return silo.AddF2PostgreSqlGrainStorage(name, _database.ConnectionString)
            .AddF2PostgreSqlGrainStorage(name, configure);
    }

    /// <summary>Only the embedded mode needs to know how many silos a new cluster has.</summary>
    public void ExpectSilos(F2GrainStorageOptions options, int count)
    {
        if (IsEmbedded)
        {
            options.InitialSiloCount = count;
        }
    }

    public ValueTask DisposeAsync() => _database?.DisposeAsync() ?? ValueTask.CompletedTask;
}
