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

    /// <summary>Reading a provider that moves in itself would write to it.</summary>
    private void ValidateMoveIn()
    {
        if (services.GetOptionsByName<F2GrainStorageOptions>(name).MoveInFrom is { } old)
        {
            const string Option = nameof(F2GrainStorageOptions.MoveInFrom);
            var isRegistered = services
                .GetRequiredService<IServiceProviderIsKeyedService>()
                .IsKeyedService(typeof(IGrainStorage), old);
            F2StoreOptions.Require(
                isRegistered && old != name,
                Option,
                $"'{old}'",
                "the name of another grain storage provider of this silo"
            );
            F2StoreOptions.Require(
                services.GetOptionsByName<F2GrainStorageOptions>(old).MoveInFrom is null,
                Option,
                $"'{old}'",
                $"a provider that has no {Option} of its own"
            );
        }
    }
}
