using System.Diagnostics;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Schema;
using F2.Orleans.Records;
using Npgsql;

namespace F2.Orleans.PostgreSql.Rows;

/// <summary>
/// Checks that a database can be the record, and finds or creates a dataset in it. Any number of silos may do this at
/// once. It waits a bounded time for a server that is away.
/// </summary>
/// <param name="database">The database.</param>
/// <param name="owner">Names the dataset.</param>
/// <param name="patience">How long each statement is tried again.</param>
internal sealed class DatasetOpener(Postgres database, StoreOwner owner, TimeSpan patience)
{
    private const int OldestServerVersion = 13;

    private static readonly TimeSpan RetryDelay = TimeSpan.FromMilliseconds(250);

    // The first connection of a process also loads and compiles Npgsql.
    private static readonly TimeSpan StartUpTime = TimeSpan.FromSeconds(10);

    /// <summary>Returns null if the database has no such dataset. It creates nothing.</summary>
    /// <exception cref="OrleansConfigurationException">The database cannot be used. The message says why.</exception>
    public async Task<Dataset?> FindAsync(CancellationToken cancellationToken)
    {
        var server = await RunAsync(DescribeServer(), cancellationToken).ConfigureAwait(false);
        ThrowIfUnfit(server);
        if (!server.HasSchema)
        {
            return null;
        }

        var oldestSilo = await RunAsync(ReadOldestSilo(), cancellationToken).ConfigureAwait(false);
        if (oldestSilo > SchemaScript.Version)
        {
            throw Refusal(
                $"A newer release has changed the schema, which now needs silos that know version {oldestSilo}. "
                    + $"This one knows version {SchemaScript.Version}. Upgrade F2."
            );
        }

        var found = await RunAsync(FindDataset(), cancellationToken).ConfigureAwait(false);
        return found.SingleOrDefault();
    }

    /// <summary>
    /// Creates the schema if need be, and the dataset. If another silo was faster, returns its dataset.
    /// </summary>
    /// <param name="id">The identity that a new dataset gets.</param>
    /// <param name="embeddedDataset">If given, all partitions of a new dataset wait for their upload from this.</param>
    /// <param name="cancellationToken">Ends the wait.</param>
    public async Task<Dataset> CreateAsync(Guid id, Guid? embeddedDataset, CancellationToken cancellationToken)
    {
        var createSchema = Statement.Command("create the schema", SchemaScript.Creation);
        await RunAsync(createSchema, cancellationToken).ConfigureAwait(false);

        var createDataset = Statement.Command(
            "create the dataset",
            "SELECT @schema.create_dataset($1, $2, $3, $4)",
            id,
            owner.Service,
            owner.Provider,
            embeddedDataset
        );
        await RunAsync(createDataset, cancellationToken).ConfigureAwait(false);
        var dataset = await FindAsync(cancellationToken).ConfigureAwait(false);
        return dataset ?? throw Refusal("The dataset was gone as soon as it was created. Start the silo again.");
    }

    /// <summary>Brings the schema up to date. Only reminders and expiry need that, so that the view hides them.</summary>
    public Task UpgradeSchemaAsync(CancellationToken cancellationToken) =>
        RunAsync(Statement.Command("upgrade the schema", SchemaScript.Upgrade), cancellationToken);

    /// <summary>Runs a statement that can be repeated.</summary>
    /// <exception cref="OrleansConfigurationException">It cannot succeed, or did not in time.</exception>
    public async Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
    {
        var patient = statement with { ExtraTime = statement.ExtraTime + StartUpTime };
        var waited = Stopwatch.StartNew();
        while (true)
        {
            try
            {
                return await Lane.RunOnceAsync(database, patient, cancellationToken).ConfigureAwait(false);
            }
            catch (DatabaseException failure)
            {
                var cure = CureFor(failure);
                if (cure is not null || waited.Elapsed >= patience)
                {
                    cure ??= "Check that the server runs, and that this machine can reach it.";
                    throw Refusal($"{failure.Message} {cure}", failure.InnerException);
                }
            }

            await Task.Delay(RetryDelay, cancellationToken).ConfigureAwait(false);
        }
    }

    public OrleansConfigurationException Refusal(string reason, Exception? cause = null) =>
        new($"F2 grain storage '{owner.Provider}' cannot use {database.Description}. {reason}", cause!);

    /// <summary>Returns null for a failure that may pass, such as that of a race with another silo.</summary>
    private static string? CureFor(DatabaseException failure) =>
        failure.SqlState switch
        {
            PostgresErrorCodes.InvalidPassword or PostgresErrorCodes.InvalidAuthorizationSpecification =>
                "Check the user name and the password in the connection string.",
            PostgresErrorCodes.InvalidCatalogName => "Create the database, or correct its name.",
            PostgresErrorCodes.InsufficientPrivilege =>
                "Have an administrator run the script that 'f2 schema --role ROLE' prints.",
            _ => null,
        };

    private static Statement<Server> DescribeServer() =>
        Statement.Row(
            "connect",
            """
            SELECT current_setting('server_version_num')::integer / 10000, current_setting('server_encoding'),
                pg_is_in_recovery(), current_setting('transaction_read_only')::boolean,
                to_regclass('@schema.schema_version') IS NOT NULL, current_setting('transaction_isolation')
            """,
            [],
            row => new Server(
                row.GetInt32(0),
                row.GetString(1),
                row.GetBoolean(2),
                row.GetBoolean(3),
                row.GetBoolean(4),
                row.GetString(5)
            )
        );

    private static Statement<int> ReadOldestSilo() =>
        Statement.Value<int>(
            "read the version of the schema",
            "SELECT max(oldest_silo), @schema.require_whole() FROM @schema.schema_version"
        );

    private Statement<List<Dataset>> FindDataset() =>
        Statement.Rows(
            "find the dataset",
            "SELECT number, id, embedded_dataset FROM @schema.dataset WHERE service_id = $1 AND provider = $2",
            [owner.Service, owner.Provider],
            row => new Dataset(row.GetInt32(0), row.GetGuid(1), row.GetFieldValue<Guid?>(2))
        );

    private void ThrowIfUnfit(Server server)
    {
        if (server.IsStandby)
        {
            throw Refusal("That server is a standby. Name the primary, or list both hosts in the connection string.");
        }

        if (server.IsReadOnly)
        {
            throw Refusal("Its transactions are read-only. Turn default_transaction_read_only off for this role.");
        }

        // Under load, nearly every fold would fail to serialize with the commits and reads beside it.
        if (server.Isolation == "serializable")
        {
            throw Refusal(
                "Its transactions are serializable by default. Give F2 a role of its own, and run: "
                    + "ALTER ROLE name SET default_transaction_isolation = 'read committed'."
            );
        }

        if (server.Version < OldestServerVersion)
        {
            throw Refusal($"The server has version {server.Version}. Upgrade it to {OldestServerVersion} or later.");
        }

        // Any other would refuse the text of some keys, and with it the whole fold.
        if (server.Encoding is not ("UTF8" or "SQL_ASCII"))
        {
            throw Refusal($"The database has the encoding {server.Encoding}. Use one that has UTF8.");
        }
    }

    private sealed record Server(
        int Version,
        string Encoding,
        bool IsStandby,
        bool IsReadOnly,
        bool HasSchema,
        string Isolation
    );
}
