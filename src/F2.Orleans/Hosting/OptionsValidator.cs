namespace F2.Orleans.Hosting;

/// <summary>Stops a silo with invalid options before anything is opened.</summary>
internal sealed class OptionsValidator(string name, F2GrainStorageOptions options) : IConfigurationValidator
{
    public void ValidateConfiguration()
    {
        try
        {
            options.Validate();
        }
        catch (ArgumentException exception)
        {
            throw new OrleansConfigurationException($"F2 grain storage '{name}' has an invalid option. {exception.Message}", exception);
        }
    }
}
