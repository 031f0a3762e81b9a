using F2.Orleans.Hosting;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Options;
using Orleans.Providers;

[assembly: RegisterProvider("F2", "GrainStorage", "Silo", typeof(F2ProviderBuilder))]

namespace F2.Orleans.Hosting;

/// <summary>Adds the provider of a configuration section whose <c>ProviderType</c> is <c>F2</c>.</summary>
internal sealed class F2ProviderBuilder : IProviderBuilder<ISiloBuilder>
{
    public void Configure(ISiloBuilder builder, string? name, IConfigurationSection configurationSection)
    {
        builder.AddF2GrainStorage(name!, ReadFromSection);

        void ReadFromSection(OptionsBuilder<F2GrainStorageOptions> options) =>
            options.Configure<IServiceProvider>(Read);

        void Read(F2GrainStorageOptions options, IServiceProvider services) =>
            new ConfigurationReader(options, services).Read(configurationSection);
    }
}
