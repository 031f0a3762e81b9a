using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Options;
using Orleans.Configuration;

namespace F2.Orleans.Hosting;

/// <summary>Gives each provider a full path for its files, so that a later change of the working directory cannot move them.</summary>
internal sealed class DataDirectoryConfigurator(IOptions<ClusterOptions> cluster, IHostEnvironment? environment = null)
    : IPostConfigureOptions<F2GrainStorageOptions>
{
    public void PostConfigure(string? name, F2GrainStorageOptions options)
    {
        options.DataDirectory ??= Path.Combine("f2-data", AsFolderName(cluster.Value.ServiceId), AsFolderName(name));

        // A blank or malformed path is left for validation to report.
        if (
            !string.IsNullOrWhiteSpace(options.DataDirectory)
            && !options.DataDirectory.Contains('\0', StringComparison.Ordinal)
        )
        {
            options.DataDirectory = Path.GetFullPath(
                options.DataDirectory,
                Path.GetFullPath(environment?.ContentRootPath ?? ".")
            );
        }
    }

    /// <summary>Escapes a name so that it is one folder, and a different one for each name. Stored data depends on this staying as it is.</summary>
    private static string AsFolderName(string? name) =>
        Uri.EscapeDataString(name ?? "") is var escaped && escaped.EndsWith('.') ? $"{escaped[..^1]}%2E" : escaped;
}
