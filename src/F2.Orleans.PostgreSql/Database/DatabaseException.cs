using Npgsql;

namespace F2.Orleans.PostgreSql.Database;

/// <summary>A statement failed or timed out. It may have been carried out all the same, or may still be.</summary>
internal sealed class DatabaseException(string work, string database, Exception cause)
    : Exception($"It could not {work} in {database}: {Explain(cause)}", cause)
{
    public string Work => work;

    /// <summary>The server's error code, or null if the server did not answer.</summary>
    public string? SqlState => (InnerException as PostgresException)?.SqlState;

    private static string Explain(Exception cause)
    {
        var message = cause is PostgresException refusal ? refusal.MessageText : cause.Message;
        if (cause.InnerException is { } inner)
        {
            message = $"{message.TrimEnd('.')} ({inner.Message.TrimEnd('.')})";
        }

        return $"{message.TrimEnd('.')}.";
    }
}
