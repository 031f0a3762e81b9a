using F2.Orleans.Nodes;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Logging;
using F2.Orleans.PostgreSql.Nodes;

namespace F2.Orleans.PostgreSql.Hosting;

/// <summary>The mode in which PostgreSQL is the record, and the engine its cache.</summary>
internal sealed class PostgreSqlMode(F2PostgreSqlOptions options) : IProviderMode
{
    public F2GrainStorageOptions Options => options;

    public bool WaitsForOthers => true;

    public bool KeepsOrderOfWrites => true;

    public async Task<INode> OpenAsync(NodeContext context, CancellationToken cancellationToken)
    {
        WarnOfIgnoredOptions(context);
        var connector = options.DataSource is { } source
            ? new NpgsqlConnector(source, options.Schema)
            : new NpgsqlConnector(options.ConnectionString!, options.Schema);
        return await PostgreSqlNode.OpenAsync(connector, options, context, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>They are no error, so that an embedded store moves in by a change of one line.</summary>
    private void WarnOfIgnoredOptions(NodeContext context)
    {
        const string AlwaysSynced = "Every write waits for PostgreSQL's commit. Remove the option.";
        var defaults = new F2GrainStorageOptions();
        WarnIf(
            options.InitialSiloCount != defaults.InitialSiloCount,
            nameof(options.InitialSiloCount),
            "Start and stop any number of silos, at any time. Remove the option."
        );
        WarnIf(options.Durability != defaults.Durability, nameof(options.Durability), AlwaysSynced);
        WarnIf(options.SyncInterval != defaults.SyncInterval, nameof(options.SyncInterval), AlwaysSynced);
        WarnIf(
            options.HandoffBytesPerSecond != defaults.HandoffBytesPerSecond,
            nameof(options.HandoffBytesPerSecond),
            "A partition moves without being copied. Remove the option."
        );

        void WarnIf(bool isSet, string option, string advice)
        {
            if (isSet)
            {
                context.Logger.IgnoredOption(context.Settings.Name, option, advice);
            }
        }
    }
}
