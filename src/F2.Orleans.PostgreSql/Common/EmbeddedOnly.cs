namespace F2.Orleans.PostgreSql.Common;

/// <summary>The errors of the members that make no sense over PostgreSQL. Each says what to use instead.</summary>
internal static class EmbeddedOnly
{
    public static NotSupportedException Backup(string member) =>
        Error(member, "Back up the database, with pg_dump or your usual tool. A backup from any moment is whole.");

    public static NotSupportedException Drain(string member) =>
        Error(member, "Just stop the silo: it hands its partitions over as it stops.");

    public static NotSupportedException Loss(string member) =>
        Error(member, "Do nothing: other silos take over the partitions of one that is gone, and lose no write.");

    public static NotSupportedException Restore(string member) =>
        Error(member, "Restore the database, with pg_restore or your usual tool. The silos need no further step.");

    private static NotSupportedException Error(string member, string advice) =>
        new($"{member} is for the embedded mode, and this provider keeps its state in PostgreSQL. {advice}");
}
