using F2.Orleans.Nodes;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Orleans.Hosting;

/// <summary>Stops a silo with invalid options before anything is opened.</summary>
internal sealed class OptionsValidator(string name, IServiceProvider services) : IConfigurationValidator
{
    public void ValidateConfiguration()
    {
        try
        {
            OptionsOf(name)!.Validate();
            ValidateMoveIn();
        }
        catch (ArgumentException exception)
        {
            throw new OrleansConfigurationException(
                $"F2 grain storage '{name}' has an invalid option. {exception.Message}",
                exception
            );
        }
    }

    /// <summary>Returns null for a provider that is not F2.</summary>
    private F2GrainStorageOptions? OptionsOf(string provider) =>
        services.GetKeyedService<IProviderMode>(provider)?.Options;

    private void ValidateMoveIn()
    {
        const string Option = nameof(F2GrainStorageOptions.MoveInFrom);
        if (OptionsOf(name)!.MoveInFrom is not { } old)
        {
            return;
        }

        var registry = services.GetRequiredService<IServiceProviderIsKeyedService>();
        var isAnother = registry.IsKeyedService(typeof(IGrainStorage), old) && old != name;
        F2StoreOptions.Require(
            isAnother,
            Option,
            $"'{old}'",
            "the name of another grain storage provider of this silo"
        );

        // Reading a provider that moves in itself would write to it.
        var movesInItself = OptionsOf(old)?.MoveInFrom is not null;
        F2StoreOptions.Require(!movesInItself, Option, $"'{old}'", $"a provider that has no {Option} of its own");
    }
}
