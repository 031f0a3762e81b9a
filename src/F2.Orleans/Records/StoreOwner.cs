using System.Text.RegularExpressions;

namespace F2.Orleans.Records;

/// <summary>Whose grain state a store holds. Its text is the owner in the store's manifest.</summary>
internal sealed partial record StoreOwner(string Service, string Provider)
{
    private const string PostgreSqlPrefix = "the PostgreSQL mode of ";

    /// <summary>The owner of a directory whose state is in PostgreSQL. No embedded store opens under it.</summary>
    public string OverPostgreSql => $"{PostgreSqlPrefix}{this}";

    public static bool IsOverPostgreSql(string? owner) =>
        owner?.StartsWith(PostgreSqlPrefix, StringComparison.Ordinal) == true;

    /// <summary>Returns null for a store that is not a provider's.</summary>
    public static StoreOwner? Parse(string owner)
    {
        var match = Pattern().Match(owner);
        if (!match.Success)
        {
            return null;
        }

        return new StoreOwner(Unquote(match.Groups[1].Value), Unquote(match.Groups[2].Value));
    }

    public override string ToString() => $"service {Quote(Service)}, provider {Quote(Provider)}";

    /// <summary>Quotes are doubled, so that no two pairs of names give the same owner.</summary>
    private static string Quote(string name) => $"'{name.Replace("'", "''", StringComparison.Ordinal)}'";

    private static string Unquote(string name) => name.Replace("''", "'", StringComparison.Ordinal);

    [GeneratedRegex(@"\Aservice '((?:[^']|'')*)', provider '((?:[^']|'')*)'\z")]
    private static partial Regex Pattern();
}
