using System.CommandLine;
using F2.Orleans.PostgreSql.Schema;

namespace F2.Tool.PostgreSql;

/// <summary>Names a dataset. It is no record, so that its text never shows the connection string.</summary>
internal sealed class DatabaseAddress
{
    public required string ConnectionString { get; init; }

    public required string Schema { get; init; }

    /// <summary>Null stands for any.</summary>
    public required string? Service { get; init; }

    /// <summary>Null stands for any.</summary>
    public required string? Provider { get; init; }
}

/// <summary>The options that name a dataset in PostgreSQL.</summary>
internal sealed class DatabaseOptions
{
    private readonly Option<string> _connection = new(Secrets.Option)
    {
        Description = "Read from PostgreSQL, by this connection string or postgres:// URL. Its silos may be running.",
        HelpName = "connection",
    };
    private readonly Option<string> _variable = new("--postgres-env")
    {
        Description = "The same, by the environment variable that has the connection string.",
        HelpName = "variable",
    };
    private readonly Option<string> _schema = new("--schema")
    {
        Description = $"The schema in PostgreSQL. The default is {SchemaScript.DefaultName}.",
    };
    private readonly Option<string> _service = new("--service")
    {
        Description = "The ServiceId, if the schema has several.",
    };
    private readonly Option<string> _provider = new("--provider")
    {
        Description = "The provider name, if the schema has several.",
    };

    public IEnumerable<Option> All => [_connection, _variable, _schema, _service, _provider];

    /// <summary>Returns null if none of the options is given.</summary>
    public DatabaseAddress? Read(ParseResult arguments)
    {
        if (All.All(option => arguments.GetResult(option) is null))
        {
            return null;
        }

        return new DatabaseAddress
        {
            ConnectionString = ReadConnectionString(arguments),
            Schema = arguments.GetValue(_schema) ?? SchemaScript.DefaultName,
            Service = arguments.GetValue(_service),
            Provider = arguments.GetValue(_provider),
        };
    }

    private string ReadConnectionString(ParseResult arguments)
    {
        var connection = arguments.GetValue(_connection);
        var variable = arguments.GetValue(_variable);
        var hasExactlyOne = (connection is null) != (variable is null);
        if (!hasExactlyOne)
        {
            throw new ToolException(ExitCode.BadInput, "Name the database with either --postgres or --postgres-env.");
        }

        // The name is not quoted: the shell may have put the variable's value in its place.
        connection ??= Environment.GetEnvironmentVariable(variable!);
        return connection
            ?? throw new ToolException(
                ExitCode.BadInput,
                "The variable that --postgres-env names is not set. Export it, and give its name without '$'."
            );
    }
}
