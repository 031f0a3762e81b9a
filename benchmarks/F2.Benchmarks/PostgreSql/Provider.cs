using Npgsql;

namespace F2.Benchmarks.PostgreSql;

/// <summary>F2 or Orleans' ADO.NET provider, with its database.</summary>
/// <param name="System">Its name in the report.</param>
/// <param name="ConnectionString">Its database.</param>
/// <param name="DataDirectory">F2's local directory.</param>
internal sealed record Provider(string System, string ConnectionString, string DataDirectory)
{
    public const string F2 = "F2";
    public const string LargeF2 = "F2 with 1 GiB";
    public const string AdoNet = "ADO.NET";
    public const string UntunedAdoNet = "ADO.NET, untuned";

    public bool IsF2 => System is F2 or LargeF2;

    public bool IsTunedAdoNet => System == AdoNet;

    /// <summary>The most connections that the ADO.NET provider opens.</summary>
    public int PoolSize { get; init; } = 32;

    /// <summary>F2's memory budget, if not the default.</summary>
    public long? MemoryBudgetBytes { get; init; }

    /// <summary>F2's cap on the local disk, if not the default.</summary>
    public long? MaxDiskBytes { get; init; }

    /// <summary>Runs the work on a new silo with an empty directory, and then stops that silo.</summary>
    public async Task WithNewSiloAsync(Func<IServiceProvider, Task> work)
    {
        using (var host = await SiloHost.StartAsync(IsF2 ? AddF2 : AddAdoNet))
        {
            await work(host.Services);
            await host.StopAsync();
        }

        if (IsF2)
        {
            Directory.Delete(DataDirectory, recursive: true);
        }
        else
        {
            NpgsqlConnection.ClearAllPools();
        }
    }

    private void AddF2(ISiloBuilder silo) =>
        silo.AddF2PostgreSqlGrainStorage(options =>
        {
            options.ConnectionString = ConnectionString;
            options.DataDirectory = DataDirectory;
            options.MemoryBudgetBytes = MemoryBudgetBytes ?? options.MemoryBudgetBytes;
            options.MaxDiskBytes = MaxDiskBytes;
        });

    private void AddAdoNet(ISiloBuilder silo)
    {
        var tuned = new NpgsqlConnectionStringBuilder(ConnectionString)
        {
            MaxPoolSize = PoolSize,
            MaxAutoPrepare = 16,
            AutoPrepareMinUsages = 1,
            NoResetOnClose = true,
            Enlist = false,
            Timeout = 60,
        };
        silo.AddAdoNetGrainStorageAsDefault(options =>
        {
            options.Invariant = "Npgsql";
            options.ConnectionString = IsTunedAdoNet ? tuned.ConnectionString : ConnectionString;
        });
    }
}
