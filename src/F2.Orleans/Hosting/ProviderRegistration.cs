using F2.Orleans.Nodes;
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

namespace F2.Orleans.Hosting;

/// <summary>Adds the services that a provider needs in every mode.</summary>
internal static class ProviderRegistration
{
    /// <summary>Adds a provider, unless the name has one of this mode already.</summary>
    /// <typeparam name="TOptions">The options of the mode. Each mode has a type of its own.</typeparam>
    /// <exception cref="OrleansConfigurationException">The name has a provider of another mode.</exception>
    public static void Add<TOptions>(IServiceCollection services, string name, Func<TOptions, IProviderMode> createMode)
        where TOptions : F2GrainStorageOptions, new()
    {
        var added = services
            .Where(service => service.ServiceType == typeof(AddedProvider))
            .Select(service => (AddedProvider)service.ImplementationInstance!)
            .ToList();
        if (added.Find(provider => provider.Name == name) is { } earlier)
        {
            ThrowIfModesDiffer(earlier, typeof(TOptions));
            return;
        }

        if (added.Count == 0)
        {
            AddSharedServices(services);
        }

        services.AddSingleton(new AddedProvider(name, typeof(TOptions)));
        services.AddKeyedSingleton(name, (provider, _) => createMode(provider.GetOptionsByName<TOptions>(name)));
        services.AddTransient<IConfigurationValidator>(provider => new OptionsValidator(name, provider));
        services.ConfigureNamedOptionForLogging<TOptions>(name);
        services.AddKeyedSingleton(name, (provider, _) => new F2GrainStorage(name, provider));
        if (name == ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME)
        {
            services.AddSingleton(provider => provider.GetRequiredKeyedService<F2GrainStorage>(name));
        }

        services.AddGrainStorage(name, static (provider, name) =>
            provider.GetRequiredKeyedService<F2GrainStorage>(name)
        );
    }

    private static void ThrowIfModesDiffer(AddedProvider earlier, Type optionsType)
    {
        if (earlier.OptionsType != optionsType)
        {
            throw new OrleansConfigurationException(
                $"F2 grain storage '{earlier.Name}' is added both embedded and over PostgreSQL. "
                    + "Remove one of the two, from the code or from the configuration, or give it another name."
            );
        }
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

    private sealed record AddedProvider(string Name, Type OptionsType);
}
