using F2.Orleans.Nodes;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Moving;
using F2.Orleans.PostgreSql.Rows;
using F2.Storage;

namespace F2.Orleans.PostgreSql.Nodes;

/// <summary>What a node holds open: its directory, its cache and its way to the database.</summary>
internal sealed record NodeResources(
    IConnector Connector,
    Postgres Database,
    DataDirectory Directory,
    Dataset Dataset,
    CacheTags Tags,
    CacheEngine Cache
)
{
    /// <summary>It takes the connector over, even if it fails.</summary>
    public static async Task<NodeResources> OpenAsync(
        IConnector connector,
        F2PostgreSqlOptions options,
        NodeContext context,
        CancellationToken cancellationToken
    )
    {
        var (owner, settings, _, logger) = context;
        DataDirectory? directory = null;
        try
        {
            directory = await DataDirectory.OpenAsync(options.DataDirectory, owner, logger).ConfigureAwait(false);
            var timeout = new LeaseSettings(options.LeaseDuration).StatementTimeout;
            var database = new Postgres(connector, timeout, settings.Name, logger);
            var opener = new DatasetOpener(database, owner, settings.OwnerWaitTimeout);
            var upload = new Upload(directory, opener, settings, logger);
            var choice = new DatasetChoice(directory, opener, upload, database.Description, settings.Name, logger);
            var dataset = await choice.ChooseAsync(cancellationToken).ConfigureAwait(false);
            if (settings.UsesRemindersOrExpiry)
            {
                await opener.UpgradeSchemaAsync(cancellationToken).ConfigureAwait(false);
            }

            var tags = new CacheTags();
            var cache = new CacheEngine(CacheOptions(options, context, directory, tags), tags, logger);
            await cache.OpenAsync().ConfigureAwait(false);
            return new NodeResources(connector, database, directory, dataset, tags, cache);
        }
        catch
        {
            directory?.Dispose();
            await connector.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    public async Task CloseAsync()
    {
        await Cache.CloseAsync().ConfigureAwait(false);
        Directory.Dispose();
        await Connector.DisposeAsync().ConfigureAwait(false);
    }

    private static F2StoreOptions CacheOptions(
        F2PostgreSqlOptions options,
        NodeContext context,
        DataDirectory directory,
        CacheTags tags
    )
    {
        var cache = options.ToStoreOptions();
        cache.DataDirectory = directory.CachePath;
        cache.Durability = F2Durability.CheckpointOnly;
        cache.Cache = new CacheLimits(options.MaxDiskBytesOrDefault, tags.IsWanted);
        cache.Owner = context.Owner.OverPostgreSql;
        cache.Logger = context.Logger;
        cache.Name = context.Settings.Name;
        cache.MetricsId = directory.Host.Id;
        return cache;
    }
}
