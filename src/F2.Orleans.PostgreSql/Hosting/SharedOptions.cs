using Microsoft.Extensions.Options;

namespace F2.Orleans.PostgreSql.Hosting;

/// <summary>
/// Applies whatever configures <see cref="F2GrainStorageOptions"/> to this mode's options too. So a data directory that
/// an application sets that way is still found when it changes the mode.
/// </summary>
internal sealed class SharedOptions(
    IEnumerable<IConfigureOptions<F2GrainStorageOptions>> configurators,
    IEnumerable<IPostConfigureOptions<F2GrainStorageOptions>> postConfigurators
) : IConfigureNamedOptions<F2PostgreSqlOptions>, IPostConfigureOptions<F2PostgreSqlOptions>
{
    public void Configure(F2PostgreSqlOptions options) => Configure(Options.DefaultName, options);

    public void Configure(string? name, F2PostgreSqlOptions options)
    {
        foreach (var configurator in configurators.OfType<IConfigureNamedOptions<F2GrainStorageOptions>>())
        {
            configurator.Configure(name, options);
        }
    }

    public void PostConfigure(string? name, F2PostgreSqlOptions options)
    {
        foreach (var configurator in postConfigurators)
        {
            configurator.PostConfigure(name, options);
        }
    }
}
