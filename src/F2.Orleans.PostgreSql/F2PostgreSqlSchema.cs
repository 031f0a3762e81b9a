using F2.Orleans.PostgreSql.Schema;

namespace F2.Orleans.PostgreSql;

/// <summary>For a database in which the silos' role may not create the schema.</summary>
public static class F2PostgreSqlSchema
{
    /// <summary>
    /// Gives the SQL that creates the schema or brings it up to date, for an administrator to run. It can be run again.
    /// </summary>
    /// <param name="schema">See <see cref="F2PostgreSqlOptions.Schema"/>.</param>
    /// <param name="role">The silos' role, which is granted what it needs, or null for no grants.</param>
    /// <exception cref="ArgumentException">The name of the schema is invalid, or that of the role is blank.</exception>
    public static string CreateScript(string schema = SchemaScript.DefaultName, string? role = null)
    {
        SchemaScript.ValidateName(schema);
        var creation = SchemaScript.InSchema($"{SchemaScript.Creation}\n{SchemaScript.Upgrade}", schema);
        if (role is null)
        {
            return creation;
        }

        ArgumentException.ThrowIfNullOrWhiteSpace(role);
        return $"{creation}\n{SchemaScript.Grants(schema, role)}";
    }
}
