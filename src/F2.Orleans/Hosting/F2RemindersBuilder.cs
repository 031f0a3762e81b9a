using F2.Orleans.Hosting;
using Microsoft.Extensions.Configuration;
using Orleans.Providers;

[assembly: RegisterProvider("F2", "Reminders", "Silo", typeof(F2RemindersBuilder))]

namespace F2.Orleans.Hosting;

/// <summary>Adds the reminders of the section <c>Orleans:Reminders</c>, if its <c>ProviderType</c> is <c>F2</c>.</summary>
internal sealed class F2RemindersBuilder : IProviderBuilder<ISiloBuilder>
{
    private const string ProviderKey = "ProviderName";

    public void Configure(ISiloBuilder builder, string? name, IConfigurationSection configurationSection)
    {
        // Ignoring a misspelt key would put the reminders in the wrong store.
        string[] keys = [ProviderKey, .. ConfigurationReader.OthersKeys];
        var settings = configurationSection.GetChildren();
        if (settings.FirstOrDefault(IsUnknown) is { } unknown)
        {
            throw new OrleansConfigurationException(
                $"'{unknown.Path}' is not an option of F2 reminders. "
                    + $"The only one is {ProviderKey}, the name of the F2 grain storage that keeps them."
            );
        }

        var provider = configurationSection[ProviderKey];
        builder.UseF2Reminders(
            string.IsNullOrWhiteSpace(provider) ? ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME : provider
        );

        bool IsUnknown(IConfigurationSection setting) => !keys.Contains(setting.Key, StringComparer.OrdinalIgnoreCase);
    }
}
