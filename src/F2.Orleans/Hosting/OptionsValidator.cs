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
            throw new OrleansConfigurationException($"F2 grain storage '{name}' has an invalid option. {exception.Message}", exception);
        }
    }

    /// <summary>The old provider may be one of F2's too, and then its own counts.</summary>
    private void ValidateMoveIn()
    {
        var registered = services.GetRequiredService<IServiceProviderIsKeyedService>();
        List<string> chain = [name];
        while (services.GetOptionsByName<F2GrainStorageOptions>(chain[^1]).MoveInFrom is { } old)
        {
            const string Option = nameof(F2GrainStorageOptions.MoveInFrom);
            F2StoreOptions.Require(registered.IsKeyedService(typeof(IGrainStorage), old), Option, $"'{old}'", "the name of another grain storage provider of this silo");
            F2StoreOptions.Require(!chain.Contains(old), Option, $"'{old}'", "a provider that does not lead back to this one");
            chain.Add(old);
        }
    }
}
