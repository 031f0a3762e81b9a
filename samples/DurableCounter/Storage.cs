namespace DurableCounter;

/// <summary>Where a silo keeps its state. It is no record, since a record would print the password.</summary>
/// <param name="directory">Has the state, or only a cache of it if there is a connection string.</param>
/// <param name="connectionString">That of the PostgreSQL database, or null for the embedded mode.</param>
/// <param name="schema">The schema in that database.</param>
internal sealed class Storage(string directory, string? connectionString, string schema)
{
    public string Directory => directory;

    public string? ConnectionString => connectionString;

    public string Schema => schema;

    public bool IsInPostgreSql => connectionString is not null;

    public Storage InFolder(string folder) => new(Path.Combine(directory, folder), connectionString, schema);
}
