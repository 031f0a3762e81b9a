using F2.Orleans;
using F2.Orleans.Hosting;
using F2.Orleans.Placement;
using F2.Orleans.Transport;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Options;
using Orleans.Configuration;
using Orleans.Providers;
using Orleans.Runtime.Hosting;
using Orleans.Serialization;
using Orleans.Storage;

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
        if (services.Any(service => service.ServiceType == typeof(F2GrainStorage) && name.Equals(service.ServiceKey)))
        {
            return services;
        }

        if (!services.Any(service => service.ServiceType == typeof(F2GrainStorage)))
        {
            AddSharedServices(services);
        }

        services.AddTransient<IConfigurationValidator>(provider => new OptionsValidator(name, provider));
        services.ConfigureNamedOptionForLogging<F2GrainStorageOptions>(name);
        services.AddKeyedSingleton(name, (provider, _) => new F2GrainStorage(name, provider));
        if (name == DefaultName)
        {
            services.AddSingleton(provider => provider.GetRequiredKeyedService<F2GrainStorage>(name));
        }

        return services.AddGrainStorage(name, static (provider, name) =>
            provider.GetRequiredKeyedService<F2GrainStorage>(name)
        );
    }

    private static void AddSharedServices(IServiceCollection services)
    {
        services.TryAddEnumerable([
            ServiceDescriptor.Transient<
                IPostConfigureOptions<F2GrainStorageOptions>,
                DefaultStorageProviderSerializerOptionsConfigurator<F2GrainStorageOptions>
            >(),
            ServiceDescriptor.Transient<IPostConfigureOptions<F2GrainStorageOptions>, DataDirectoryConfigurator>(),
        ]);

        // ExceptionManifest covers the public exceptions. Without this, any other of ours would have no codec.
        services.Configure<ExceptionSerializationOptions>(options => options.SupportedNamespacePrefixes.Add("F2."));
        services.AddGrainService<StoreService>();
        GatewayGuard.AddTo(services);
        services.TryAddSingleton<ITransport, OrleansTransport>();
        services.AddPlacementDirector<F2Placement, F2PlacementDirector>(ServiceLifetime.Transient);
    }
}
