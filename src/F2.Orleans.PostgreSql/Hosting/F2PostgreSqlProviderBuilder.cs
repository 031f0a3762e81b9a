using F2.Orleans.Hosting;
using F2.Orleans.PostgreSql.Hosting;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Npgsql;
using Orleans.Providers;

[assembly: RegisterProvider("F2PostgreSql", "GrainStorage", "Silo", typeof(F2PostgreSqlProviderBuilder))]

namespace F2.Orleans.PostgreSql.Hosting;

/// <summary>Adds the provider of a configuration section whose <c>ProviderType</c> is <c>F2PostgreSql</c>.</summary>
internal sealed class F2PostgreSqlProviderBuilder : IProviderBuilder<ISiloBuilder>
{
    private const string ConnectionNameKey = "ConnectionName";

    // Aspire names its database resource by this key.
    private const string ServiceKey = "ServiceKey";

    public void Configure(ISiloBuilder builder, string? name, IConfigurationSection configurationSection)
    {
        F2PostgreSqlSiloBuilderExtensions.AddProvider(builder, name!).Configure<IServiceProvider>(Read);

        void Read(F2PostgreSqlOptions options, IServiceProvider services)
        {
            ReadSection(configurationSection, options, services);
            if (options.ConnectionString is null && options.DataSource is null)
            {
                UseNamedConnection(configurationSection, builder.Configuration, options, services);
            }
        }
    }

    private static void ReadSection(
        IConfigurationSection section,
        F2PostgreSqlOptions options,
        IServiceProvider services
    )
    {
        var reader = new ConfigurationReader(options, services)
        {
            ModeSetters =
            {
                [nameof(options.ConnectionString)] = ConfigurationReader.Text(value =>
                    options.ConnectionString = value
                ),
                [nameof(options.Schema)] = ConfigurationReader.Text(value => options.Schema = value),
                [nameof(options.MaxDiskBytes)] = ConfigurationReader.Size(value => options.MaxDiskBytes = value),
                [nameof(options.LeaseDuration)] = ConfigurationReader.Time(value => options.LeaseDuration = value),

                // It is looked up afterwards, unless there is a connection string too.
                [ConnectionNameKey] = _ => null,
            },
        };
        reader.Read(section);
    }

    /// <summary>A name stands for a keyed data source, or else for an entry of <c>ConnectionStrings</c>.</summary>
    private static void UseNamedConnection(
        IConfigurationSection section,
        IConfiguration configuration,
        F2PostgreSqlOptions options,
        IServiceProvider services
    )
    {
        var key = string.IsNullOrEmpty(section[ConnectionNameKey]) ? ServiceKey : ConnectionNameKey;
        if (section[key] is not { Length: > 0 } name)
        {
            return;
        }

        options.DataSource = services.GetKeyedService<NpgsqlDataSource>(name);
        if (options.DataSource is not null)
        {
            return;
        }

        // The name is not quoted, since a connection string may have been put there by mistake.
        options.ConnectionString = configuration.GetConnectionString(name);
        if (options.ConnectionString is null)
        {
            throw new OrleansConfigurationException(
                $"F2 grain storage '{section.Key}' cannot use its configuration. '{section.Path}:{key}' names neither "
                    + "an entry of 'ConnectionStrings' nor a keyed NpgsqlDataSource. Add one, or set ConnectionString."
            );
        }
    }
}
