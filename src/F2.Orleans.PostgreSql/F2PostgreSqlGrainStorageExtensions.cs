using F2.Orleans.PostgreSql.Nodes;

namespace F2.Orleans.PostgreSql;

/// <summary>What a provider can do only over PostgreSQL.</summary>
public static class F2PostgreSqlGrainStorageExtensions
{
    /// <summary>
    /// Waits until SQL shows every write that completed before this call, on any silo. That takes up to a few seconds.
    /// </summary>
    /// <exception cref="F2UnavailableException">The rows were not current in time.</exception>
    /// <exception cref="NotSupportedException">The provider is embedded.</exception>
    public static Task WaitForRowsAsync(this F2GrainStorage storage, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(storage);
        if (storage.Node is not PostgreSqlNode node)
        {
            throw new NotSupportedException(
                "This provider is embedded, so it has no rows in PostgreSQL. Use ListStatesAsync, or 'f2 export'."
            );
        }

        return node.Rows.WaitUntilCurrentAsync(cancellationToken);
    }
}
