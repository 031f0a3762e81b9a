using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;
using F2.Storage.Hosting;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>What each session of a node is given.</summary>
internal sealed record SessionContext(
    Postgres Database,
    Dataset Dataset,
    LeaseSettings Times,
    long MaxBacklogBytes,
    CacheTags Tags,
    News News,
    HostMetrics Metrics
);
