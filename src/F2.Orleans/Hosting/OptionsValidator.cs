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
            services.GetOptionsByName<F2GrainStorageOptions>(name).Validate();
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

    private void ValidateMoveIn()
    {
        const string Option = nameof(F2GrainStorageOptions.MoveInFrom);
        if (services.GetOptionsByName<F2GrainStorageOptions>(name).MoveInFrom is not { } old)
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
        var movesInItself = services.GetOptionsByName<F2GrainStorageOptions>(old).MoveInFrom is not null;
        F2StoreOptions.Require(!movesInItself, Option, $"'{old}'", $"a provider that has no {Option} of its own");
    }
}
