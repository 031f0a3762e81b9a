using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.Records;
using F2.Storage.Hosting;

namespace F2.Tool.PostgreSql;

/// <summary>
/// Keeps the verbs out of a directory of the PostgreSQL mode. It would pass for a store that is empty or out of date.
/// </summary>
internal static class PostgreSqlDirectory
{
    public static void ThrowIfIsOne(string directory)
    {
        var path = Path.TrimEndingDirectorySeparator(Path.GetFullPath(directory));
        var isCacheFolder = Path.GetFileName(path) == DataDirectory.CacheFolder;
        var owner = StoreDirectory.PeekOwner(path);
        if (owner is null && isCacheFolder)
        {
            owner = StoreDirectory.PeekOwner(Path.GetDirectoryName(path)!);
        }

        if (StoreOwner.IsOverPostgreSql(owner))
        {
            throw new ToolException(
                ExitCode.BadInput,
                $"'{path}' belongs to {owner}. It holds only a cache, and the state is in PostgreSQL. "
                    + "Read that with 'f2 export --postgres' or the view grain_state, and back it up with "
                    + "PostgreSQL's tools. To go back to the embedded mode, import an export into an empty directory."
            );
        }
    }
}
