using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Options;
using Orleans.Configuration;

namespace F2.Orleans.Hosting;

/// <summary>
/// Gives each provider a full path for its files, so that a later change of the working directory cannot move them.
/// </summary>
internal sealed class DataDirectoryConfigurator(IOptions<ClusterOptions> cluster, IHostEnvironment? environment = null)
    : IPostConfigureOptions<F2GrainStorageOptions>
{
    public void PostConfigure(string? name, F2GrainStorageOptions options)
    {
        options.DataDirectory ??= Path.Combine("f2-data", AsFolderName(cluster.Value.ServiceId), AsFolderName(name));

        // A blank or malformed path is left for validation to report.
        var directory = options.DataDirectory;
        if (string.IsNullOrWhiteSpace(directory) || directory.Contains('\0', StringComparison.Ordinal))
        {
            return;
        }

        var contentRoot = Path.GetFullPath(environment?.ContentRootPath ?? ".");
        options.DataDirectory = Path.GetFullPath(directory, contentRoot);
    }

    /// <summary>
    /// Escapes a name so that it is one folder, and a different one for each name. Stored data is found by these
    /// names, so this must not change.
    /// </summary>
    private static string AsFolderName(string? name)
    {
        var escaped = Uri.EscapeDataString(name ?? "");

        // "." and ".." are not folders of their own, and Windows drops a last dot.
        return escaped.EndsWith('.') ? $"{escaped[..^1]}%2E" : escaped;
    }
}
