using F2.Orleans.Hosting;
using F2.Orleans.PostgreSql;
using F2.Orleans.PostgreSql.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Options;
using Npgsql;
using Orleans.Providers;

namespace Orleans.Hosting;

/// <summary>Adds F2 grain storage to a silo, with PostgreSQL as its record.</summary>
public static class F2PostgreSqlSiloBuilderExtensions
{
    private const string DefaultName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME;

    /// <summary>Adds F2 over PostgreSQL as the default grain storage.</summary>
    public static ISiloBuilder AddF2PostgreSqlGrainStorage(this ISiloBuilder builder, string connectionString) =>
        builder.AddF2PostgreSqlGrainStorage(DefaultName, connectionString);

    /// <summary>Adds F2 over PostgreSQL as the default grain storage.</summary>
    public static ISiloBuilder AddF2PostgreSqlGrainStorage(this ISiloBuilder builder, NpgsqlDataSource dataSource) =>
        builder.AddF2PostgreSqlGrainStorage(DefaultName, dataSource);

    /// <summary>Adds F2 over PostgreSQL as the default grain storage. The options must name the database.</summary>
    public static ISiloBuilder AddF2PostgreSqlGrainStorage(
        this ISiloBuilder builder,
        Action<F2PostgreSqlOptions> configureOptions
    ) => builder.AddF2PostgreSqlGrainStorage(DefaultName, configureOptions);

    /// <summary>Adds F2 over PostgreSQL as the grain storage of a name.</summary>
    public static ISiloBuilder AddF2PostgreSqlGrainStorage(
        this ISiloBuilder builder,
        string name,
        string connectionString
    ) => builder.AddF2PostgreSqlGrainStorage(name, options => options.ConnectionString = connectionString);

    /// <summary>Adds F2 over PostgreSQL as the grain storage of a name.</summary>
    public static ISiloBuilder AddF2PostgreSqlGrainStorage(
        this ISiloBuilder builder,
        string name,
        NpgsqlDataSource dataSource
    )
    {
        ArgumentNullException.ThrowIfNull(dataSource);
        return builder.AddF2PostgreSqlGrainStorage(name, options => options.DataSource = dataSource);
    }

    /// <summary>
    /// Adds F2 over PostgreSQL as the grain storage of a name. Adding a name again only adds to its options.
    /// </summary>
    public static ISiloBuilder AddF2PostgreSqlGrainStorage(
        this ISiloBuilder builder,
        string name,
        Action<F2PostgreSqlOptions> configureOptions
    )
    {
        ArgumentNullException.ThrowIfNull(configureOptions);
        AddProvider(builder, name).Configure(configureOptions);
        return builder;
    }

    internal static OptionsBuilder<F2PostgreSqlOptions> AddProvider(ISiloBuilder builder, string name)
    {
        ArgumentNullException.ThrowIfNull(builder);

        // The error must not quote it: this is where a connection string lands if the name is left out by mistake.
        if (string.IsNullOrWhiteSpace(name) || LooksLikeConnectionString(name))
        {
            throw new ArgumentException(
                "The provider's name is blank, or is a connection string. "
                    + "Give a connection string together with other options as options.ConnectionString.",
                nameof(name)
            );
        }

        var services = builder.Services;
        services.TryAddEnumerable([
            ServiceDescriptor.Transient<IConfigureOptions<F2PostgreSqlOptions>, SharedOptions>(),
            ServiceDescriptor.Transient<IPostConfigureOptions<F2PostgreSqlOptions>, SharedOptions>(),
        ]);
        ProviderRegistration.Add<F2PostgreSqlOptions>(services, name, options => new PostgreSqlMode(options));
        return services.AddOptions<F2PostgreSqlOptions>(name);
    }

    private static bool LooksLikeConnectionString(string name) =>
        name.Contains('=', StringComparison.Ordinal) || name.Contains("://", StringComparison.Ordinal);
}
