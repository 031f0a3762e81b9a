using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Schema;
using F2.Storage;
using Npgsql;

namespace F2.Orleans.PostgreSql;

/// <summary>
/// The settings of one F2 provider over PostgreSQL. Only the database must be given. The data directory holds a cache,
/// and may be lost at any time. The inherited options for durability, handoffs and the first silos have no effect.
/// </summary>
public sealed class F2PostgreSqlOptions : F2GrainStorageOptions
{
    private const int DefaultDiskInMemoryBudgets = 16;

    // Unfolded writes are on the GC heap, and may take this fraction of the memory budget on top of it. More than the
    // maximum would make a takeover slow.
    private const int BacklogShare = 8;
    private const long MaxBacklogLimitBytes = 64L << 20;

    /// <summary>In Npgsql's form, or a <c>postgres://</c> URL. Set either this or <see cref="DataSource"/>.</summary>
    [Redact]
    public string? ConnectionString { get; set; }

    /// <summary>
    /// Gives the connections, in place of <see cref="ConnectionString"/>. The provider keeps up to five of them open,
    /// and does not dispose the data source.
    /// </summary>
    [Redact]
    public NpgsqlDataSource? DataSource { get; set; }

    /// <summary>The schema of the tables, <c>f2</c> by default. Services and providers may share one.</summary>
    public string Schema { get; set; } = SchemaScript.DefaultName;

    /// <summary>
    /// The most that the cache takes on the local disk: at least 32 MiB. By default it is 16 times the memory budget,
    /// so 4 GiB. The data may be far larger.
    /// </summary>
    public long? MaxDiskBytes { get; set; }

    /// <summary>
    /// How long the state of a silo that has crashed waits for another silo. It is also about the longest pause that a
    /// silo survives without losing its cache. 10 seconds by default.
    /// </summary>
    public TimeSpan LeaseDuration { get; set; } = TimeSpan.FromSeconds(10);

    internal long MaxDiskBytesOrDefault => MaxDiskBytes ?? DefaultDiskInMemoryBudgets * MemoryBudgetBytes;

    internal long MaxBacklogBytes => Math.Min(MemoryBudgetBytes / BacklogShare, MaxBacklogLimitBytes);

    internal override void Validate()
    {
        base.Validate();
        ValidateDatabase();
        SchemaScript.ValidateName(Schema);
        F2StoreOptions.Require(
            MaxDiskBytes is null or >= CacheLimits.LeastMaxDiskBytes,
            nameof(MaxDiskBytes),
            MaxDiskBytes,
            $"at least {CacheLimits.LeastMaxDiskBytes} (32 MiB)"
        );
        F2StoreOptions.Require(
            LeaseDuration >= TimeSpan.FromSeconds(1) && LeaseDuration <= TimeSpan.FromMinutes(10),
            nameof(LeaseDuration),
            LeaseDuration,
            "between 1 second and 10 minutes"
        );
    }

    private void ValidateDatabase()
    {
        if (DataSource is not null)
        {
            F2StoreOptions.Require(
                ConnectionString is null,
                nameof(ConnectionString),
                "set",
                $"left out when {nameof(DataSource)} is set"
            );
            ConnectionStrings.Check(DataSource);
            return;
        }

        F2StoreOptions.Require(
            !string.IsNullOrWhiteSpace(ConnectionString),
            nameof(ConnectionString),
            "not set",
            $"that of a PostgreSQL database, unless {nameof(DataSource)} is set"
        );
        ConnectionStrings.Parse(ConnectionString!);
    }
}
