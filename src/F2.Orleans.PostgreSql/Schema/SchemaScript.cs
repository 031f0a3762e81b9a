using System.Text;
using System.Text.RegularExpressions;
using F2.Storage;

namespace F2.Orleans.PostgreSql.Schema;

/// <summary>The SQL that creates the schema. Its files, and every statement, say <c>@schema</c> for its name.</summary>
internal static partial class SchemaScript
{
    public const string DefaultName = "f2";

    /// <summary>The version that this release creates and understands.</summary>
    public const int Version = 2;

    private const string Placeholder = "@schema";
    private const string UpgradeFile = "version-2.sql";

    private static readonly string[] Files =
    [
        "tables.sql",
        "guards.sql",
        "sessions.sql",
        "steps.sql",
        "takeover.sql",
        "reading.sql",
        "upload.sql",
        UpgradeFile,
    ];

    /// <summary>One statement, which does nothing if the schema has its tables already.</summary>
    public static string Creation { get; } = BuildCreation();

    /// <summary>One statement, which brings an existing schema to <see cref="Version"/>. It rewrites no table.</summary>
    public static string Upgrade { get; } = BuildUpgrade();

    /// <summary>The name also stands inside string literals, so it must be one that needs no escaping.</summary>
    /// <exception cref="ArgumentException">It is not such a name.</exception>
    public static void ValidateName(string? schema) =>
        F2StoreOptions.Require(
            schema is not null && PlainName().IsMatch(schema),
            "Schema",
            $"'{schema}'",
            "at most 63 lower-case letters, digits and underscores, and start with neither a digit nor 'pg_'"
        );

    /// <summary>Puts a valid name into SQL.</summary>
    public static string InSchema(string sql, string schema) =>
        sql.Replace(Placeholder, $"\"{schema}\"", StringComparison.Ordinal);

    /// <summary>Lets a role that does not own the schema run silos on it.</summary>
    public static string Grants(string schema, string role)
    {
        var quotedRole = $"\"{role.Replace("\"", "\"\"", StringComparison.Ordinal)}\"";
        return $"""
            GRANT USAGE ON SCHEMA "{schema}" TO {quotedRole};
            GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA "{schema}" TO {quotedRole};
            GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA "{schema}" TO {quotedRole};

            """;
    }

    private static string BuildCreation()
    {
        var script = new StringBuilder();
        script.Append(
            """
            DO $script$ BEGIN

            IF to_regclass('@schema.schema_version') IS NOT NULL THEN
                RETURN;
            END IF;

            -- A role may be allowed to fill a schema that it may not create.
            IF to_regnamespace('@schema') IS NULL THEN
                CREATE SCHEMA @schema;
            END IF;

            """
        );
        foreach (var file in Files)
        {
            script.Append('\n').Append(Read(file));
        }

        return script.Append("\nEND $script$;\n").ToString();
    }

    private static string BuildUpgrade() =>
        $"""
            DO $script$ BEGIN

            IF (SELECT max(version) FROM @schema.schema_version) >= {Version} THEN
                RETURN;
            END IF;

            -- Queries of the view queue behind this, so it gives up if a long one is ahead of it.
            PERFORM @schema.begin_change();
            PERFORM FROM @schema.schema_version WHERE version < {Version} FOR UPDATE;
            IF NOT FOUND THEN
                RETURN;
            END IF;

            {Read(UpgradeFile)}
            END $script$;

            """;

    private static string Read(string file)
    {
        using var reader = new StreamReader(typeof(SchemaScript).Assembly.GetManifestResourceStream(file)!);
        return reader.ReadToEnd();
    }

    [GeneratedRegex(@"\A(?!pg_)[a-z_][a-z0-9_]{0,62}\z")]
    private static partial Regex PlainName();
}
