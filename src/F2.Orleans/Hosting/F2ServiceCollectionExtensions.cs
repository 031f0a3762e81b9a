using F2.Orleans;
using F2.Orleans.Embedded;
using F2.Orleans.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;
using Orleans.Providers;

namespace Orleans.Hosting;

/// <summary>Adds F2 grain storage to a silo's services.</summary>
public static class F2ServiceCollectionExtensions
{
    private const string DefaultName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME;

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static IServiceCollection AddF2GrainStorage(this IServiceCollection services) =>
        services.AddF2GrainStorage(DefaultName);

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static IServiceCollection AddF2GrainStorage(
        this IServiceCollection services,
        Action<F2GrainStorageOptions> configureOptions
    ) => services.AddF2GrainStorage(DefaultName, configureOptions);

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static IServiceCollection AddF2GrainStorageAsDefault(this IServiceCollection services) =>
        services.AddF2GrainStorage(DefaultName);

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static IServiceCollection AddF2GrainStorageAsDefault(
        this IServiceCollection services,
        Action<F2GrainStorageOptions> configureOptions
    ) => services.AddF2GrainStorage(DefaultName, configureOptions);

    /// <summary>Adds F2 as the default grain storage.</summary>
    public static IServiceCollection AddF2GrainStorageAsDefault(
        this IServiceCollection services,
        Action<OptionsBuilder<F2GrainStorageOptions>> configureOptions
    ) => services.AddF2GrainStorage(DefaultName, configureOptions);

    /// <summary>Adds F2 as the grain storage of a name.</summary>
    public static IServiceCollection AddF2GrainStorage(this IServiceCollection services, string name) =>
        services.AddF2GrainStorage(name, static (OptionsBuilder<F2GrainStorageOptions> _) => { });

    /// <summary>Adds F2 as the grain storage of a name.</summary>
    public static IServiceCollection AddF2GrainStorage(
        this IServiceCollection services,
        string name,
        Action<F2GrainStorageOptions> configureOptions
    ) =>
        services.AddF2GrainStorage(name, (OptionsBuilder<F2GrainStorageOptions> builder) =>
            builder.Configure(configureOptions)
        );

    /// <summary>Adds F2 as the grain storage of a name. Adding a name again only adds to its options.</summary>
    public static IServiceCollection AddF2GrainStorage(
        this IServiceCollection services,
        string name,
        Action<OptionsBuilder<F2GrainStorageOptions>> configureOptions
    )
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentNullException.ThrowIfNull(configureOptions);
        configureOptions(services.AddOptions<F2GrainStorageOptions>(name));
        ProviderRegistration.Add<F2GrainStorageOptions>(services, name, options => new EmbeddedMode(options));
        return services;
    }
}
