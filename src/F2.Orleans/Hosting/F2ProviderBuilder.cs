using F2.Orleans.Hosting;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;
using Orleans.Providers;
using Orleans.Storage;

[assembly: RegisterProvider("F2", "GrainStorage", "Silo", typeof(F2ProviderBuilder))]

namespace F2.Orleans.Hosting;

/// <summary>Adds the provider of a configuration section whose <c>ProviderType</c> is <c>F2</c>.</summary>
internal sealed class F2ProviderBuilder : IProviderBuilder<ISiloBuilder>
{
    public void Configure(ISiloBuilder builder, string? name, IConfigurationSection configurationSection) =>
        builder.AddF2GrainStorage(name!, (OptionsBuilder<F2GrainStorageOptions> options) => options.Configure<IServiceProvider>((options, services) =>
        {
            configurationSection.Bind(options);
            if (configurationSection["SerializerKey"] is { Length: > 0 } key)
            {
                options.GrainStorageSerializer = services.GetRequiredKeyedService<IGrainStorageSerializer>(key);
            }
        }));
}
