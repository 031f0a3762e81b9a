using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Moving;
using F2.Orleans.PostgreSql.Schema;
using F2.Orleans.Records;
using F2.Tool.Entries;

namespace F2.Tool.PostgreSql;

/// <summary>All states of a dataset in PostgreSQL, as of one moment.</summary>
internal sealed class DatabaseContents(DatabaseSnapshot snapshot, int dataset, StoreOwner owner, bool hasMovedIn)
    : IEntrySource
{
    public bool HasMovedIn => hasMovedIn;

    public StoreOwner Owner => owner;

    public string OwnerText => owner.ToString();

    /// <summary>It warns on the terminal if there may be later writes than those that it has.</summary>
    public static async Task<DatabaseContents> OpenAsync(
        DatabaseAddress address,
        Terminal terminal,
        CancellationToken cancellationToken
    )
    {
        var snapshot = await ConnectAsync(address, cancellationToken);
        try
        {
            await ThrowIfUnreadableAsync(snapshot, cancellationToken);
            var dataset = Choose(await ListDatasetsAsync(snapshot, cancellationToken), address, snapshot.Description);
            ThrowIfIncomplete(dataset);
            await WarnOfLaterWritesAsync(snapshot, dataset, terminal, cancellationToken);
            return new DatabaseContents(snapshot, dataset.Number, dataset.Owner, dataset.HasMovedIn);
        }
        catch
        {
            await snapshot.DisposeAsync();
            throw;
        }
    }

    public IAsyncEnumerable<Entry> ScanAsync(Action<double>? progress, CancellationToken cancellationToken) =>
        new DatasetScan(snapshot, dataset)
            .RunAsync(progress, cancellationToken)
            .Where(state => !OwnKeys.Contains(state.Key))
            .Select(state => Entry.OfState(state.Key, state.Value, state.Version));

    public async Task<IRecordReader> OpenOwnRecordsAsync(CancellationToken cancellationToken)
    {
        var records = new LoadedRecords();
        var scan = new DatasetScan(snapshot, dataset, onlyOwn: true);
        await foreach (var record in scan.RunAsync(progress: null, cancellationToken))
        {
            records.Add(record.Key, record.Value!, record.Version);
        }

        return records;
    }

    public ValueTask DisposeAsync() => snapshot.DisposeAsync();

    private static async Task<DatabaseSnapshot> ConnectAsync(
        DatabaseAddress address,
        CancellationToken cancellationToken
    )
    {
        try
        {
            return await DatabaseSnapshot.OpenAsync(address.ConnectionString, address.Schema, cancellationToken);
        }
        catch (ArgumentException exception)
        {
            throw new ToolException(ExitCode.BadInput, exception.Message);
        }
    }

    private static async Task ThrowIfUnreadableAsync(DatabaseSnapshot snapshot, CancellationToken cancellationToken)
    {
        const string HasSchema = "SELECT to_regclass('@schema.schema_version') IS NOT NULL";
        if (!await snapshot.ValueAsync<bool>(HasSchema, [], cancellationToken))
        {
            throw new ToolException(
                ExitCode.NotFound,
                $"F2 has no tables in {snapshot.Description}. Check the database, or add --schema."
            );
        }

        const string OldestReader = "SELECT max(oldest_silo), @schema.require_whole() FROM @schema.schema_version";
        if (await snapshot.ValueAsync<int>(OldestReader, [], cancellationToken) > SchemaScript.Version)
        {
            throw new ToolException(
                ExitCode.Failed,
                $"A newer release has changed {snapshot.Description}. Upgrade f2."
            );
        }
    }

    private static ValueTask<List<DatasetRow>> ListDatasetsAsync(
        DatabaseSnapshot snapshot,
        CancellationToken cancellationToken
    )
    {
        const string Sql = """
            SELECT number, service_id, provider,
                (SELECT count(*) FROM @schema.partition WHERE dataset = d.number AND awaited),
                (SELECT count(*) FROM @schema.session WHERE dataset = d.number AND ended_at IS NULL),
                may_have_marks
            FROM @schema.dataset d ORDER BY service_id, provider
            """;
        var datasets = snapshot.QueryAsync(
            Sql,
            [],
            row => new DatasetRow(
                Number: row.GetInt32(0),
                Owner: new StoreOwner(row.GetString(1), row.GetString(2)),
                AwaitedPartitions: row.GetInt64(3),
                Sessions: row.GetInt64(4),
                HasMovedIn: row.GetBoolean(5)
            ),
            cancellationToken
        );
        return datasets.ToListAsync(cancellationToken);
    }

    private static DatasetRow Choose(List<DatasetRow> datasets, DatabaseAddress address, string database)
    {
        var matches = datasets
            .Where(dataset => address.Service is null || address.Service == dataset.Owner.Service)
            .Where(dataset => address.Provider is null || address.Provider == dataset.Owner.Provider)
            .ToList();
        if (matches is [var only])
        {
            return only;
        }

        if (datasets.Count == 0)
        {
            throw new ToolException(
                ExitCode.NotFound,
                $"No silo has used {database}. Check the database and --schema."
            );
        }

        var names = string.Join("; ", datasets.Select(dataset => dataset.Owner));
        var advice = $"Choose one of these with --service and --provider: {names}.";
        if (matches.Count == 0)
        {
            throw new ToolException(ExitCode.NotFound, $"There is no such dataset in {database}. {advice}");
        }

        throw new ToolException(ExitCode.BadInput, $"There are several datasets in {database}. {advice}");
    }

    private static void ThrowIfIncomplete(DatasetRow dataset)
    {
        if (dataset.AwaitedPartitions > 0)
        {
            throw new ToolException(
                ExitCode.Failed,
                $"{dataset.AwaitedPartitions} partitions are still in embedded stores, so their state would be missed. "
                    + "Start a silo in the PostgreSQL mode on each directory. The view awaited_store lists them."
            );
        }
    }

    private static async Task WarnOfLaterWritesAsync(
        DatabaseSnapshot snapshot,
        DatasetRow dataset,
        Terminal terminal,
        CancellationToken cancellationToken
    )
    {
        if (await snapshot.ValueAsync<bool>("SELECT pg_is_in_recovery()", [], cancellationToken))
        {
            terminal.Warn("This server is a standby, so it may lack the latest writes.");
        }

        if (dataset.Sessions > 0)
        {
            terminal.Warn(
                "Silos are running on this dataset, or have crashed. "
                    + "This has every write up to now, and none that they make from now on."
            );
        }
    }

    private sealed record DatasetRow(
        int Number,
        StoreOwner Owner,
        long AwaitedPartitions,
        long Sessions,
        bool HasMovedIn
    );
}
