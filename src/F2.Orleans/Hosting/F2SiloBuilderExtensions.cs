using F2.Orleans;
using F2.Orleans.Hosting;
using F2.Orleans.Placement;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;
using Orleans.Providers;

namespace Orleans.Hosting;

/// <summary>Adds F2 grain storage to a silo.</summary>
public static class F2SiloBuilderExtensions
{
    /// <summary>
    /// Makes <see cref="F2PlacementAttribute"/> the placement of every grain type that has none of its own.
    /// </summary>
    public static ISiloBuilder UseF2Placement(
        this ISiloBuilder builder,
        string providerName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME
    ) =>
        builder.ConfigureServices(services =>
            services.AddSingleton<PlacementStrategy>(new F2Placement { Provider = providerName })
        );

    /// <summary>Keeps the silo's reminders in the store of an F2 provider, of either mode.</summary>
    /// <param name="builder">The silo.</param>
    /// <param name="providerName">The provider, which is added separately.</param>
    public static ISiloBuilder UseF2Reminders(
        this ISiloBuilder builder,
        string providerName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME
    )
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(providerName);
        return builder.ConfigureServices(services =>
        {
            services.AddReminders();
            services.AddSingleton(new ReminderChoice(providerName));
            services.AddSingleton<IReminderTable, F2ReminderTable>();
            services.AddTransient<IConfigurationValidator, ReminderValidator>();
        });
    }

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static ISiloBuilder AddF2GrainStorage(this ISiloBuilder builder) =>
        builder.ConfigureServices(services => services.AddF2GrainStorage());

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static ISiloBuilder AddF2GrainStorage(
        this ISiloBuilder builder,
        Action<F2GrainStorageOptions> configureOptions
    ) => builder.ConfigureServices(services => services.AddF2GrainStorage(configureOptions));

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static ISiloBuilder AddF2GrainStorageAsDefault(this ISiloBuilder builder) =>
        builder.ConfigureServices(services => services.AddF2GrainStorageAsDefault());

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static ISiloBuilder AddF2GrainStorageAsDefault(
        this ISiloBuilder builder,
        Action<F2GrainStorageOptions> configureOptions
    ) => builder.ConfigureServices(services => services.AddF2GrainStorageAsDefault(configureOptions));

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static ISiloBuilder AddF2GrainStorageAsDefault(
        this ISiloBuilder builder,
        Action<OptionsBuilder<F2GrainStorageOptions>> configureOptions
    ) => builder.ConfigureServices(services => services.AddF2GrainStorageAsDefault(configureOptions));

    /// <summary>Adds F2 as the grain storage of a name.</summary>
    public static ISiloBuilder AddF2GrainStorage(this ISiloBuilder builder, string name) =>
        builder.ConfigureServices(services => services.AddF2GrainStorage(name));

    /// <summary>Adds F2 as the grain storage of a name.</summary>
    public static ISiloBuilder AddF2GrainStorage(
        this ISiloBuilder builder,
        string name,
        Action<F2GrainStorageOptions> configureOptions
    ) => builder.ConfigureServices(services => services.AddF2GrainStorage(name, configureOptions));

    /// <summary>Adds F2 as the grain storage of a name.</summary>
    public static ISiloBuilder AddF2GrainStorage(
        this ISiloBuilder builder,
        string name,
        Action<OptionsBuilder<F2GrainStorageOptions>> configureOptions
    ) => builder.ConfigureServices(services => services.AddF2GrainStorage(name, configureOptions));
}
