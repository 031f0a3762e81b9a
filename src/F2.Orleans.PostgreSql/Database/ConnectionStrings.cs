using System.Text.RegularExpressions;
using Npgsql;

namespace F2.Orleans.PostgreSql.Database;

/// <summary>
/// Reads connection strings. No error quotes one, or has the parser's exception as its cause: in a malformed string,
/// the password can be anywhere.
/// </summary>
internal static partial class ConnectionStrings
{
    private const string Example = "'Host=db;Database=shop;Username=shop;Password=...'";

    // Npgsql's 8 KiB would take a system call for every twenty rows of a fold or a fetch.
    private const int LeastBufferBytes = 64 << 10;

    /// <summary>Takes Npgsql's form or a <c>postgres://</c> URL, and adds this mode's defaults.</summary>
    /// <exception cref="ArgumentException">It is malformed.</exception>
    public static NpgsqlConnectionStringBuilder Parse(string text)
    {
        var settings = TryParse(text.Trim());
        if (settings is null || string.IsNullOrWhiteSpace(settings.Host) || HasRunOnValue(settings))
        {
            throw Malformed();
        }

        // A reset would go to any of a pooler's connections, and F2 leaves nothing on those.
        settings.NoResetOnClose = true;
        settings.Enlist = false;
        settings.ApplicationName ??= "F2";
        settings.ReadBufferSize = Math.Max(settings.ReadBufferSize, LeastBufferBytes);
        settings.WriteBufferSize = Math.Max(settings.WriteBufferSize, LeastBufferBytes);

        // After a failover, all silos must find the new primary well within a lease.
        settings.HostRecheckSeconds = Math.Min(settings.HostRecheckSeconds, 1);
        var hasSeveralHosts = settings.Host.Contains(',', StringComparison.Ordinal);
        if (hasSeveralHosts && !settings.ShouldSerialize(nameof(settings.Timeout)))
        {
            settings.Timeout = 2;
        }

        return settings;
    }

    /// <summary>Checks the settings of an application's data source, some of which errors would show.</summary>
    /// <exception cref="ArgumentException">A password has run into another value.</exception>
    public static void Check(NpgsqlDataSource source)
    {
        if (HasMisplacedPassword(new NpgsqlConnectionStringBuilder(source.ConnectionString)))
        {
            throw Malformed();
        }
    }

    public static string Describe(string connectionString)
    {
        var settings = new NpgsqlConnectionStringBuilder(connectionString);
        return $"PostgreSQL at {DescribeServer(settings)}, database {settings.Database ?? settings.Username}";
    }

    private static string DescribeServer(NpgsqlConnectionStringBuilder settings)
    {
        var host = settings.Host ?? "";
        var isBareIPv6 = !host.StartsWith('[') && Uri.CheckHostName(host) == UriHostNameType.IPv6;
        if (isBareIPv6)
        {
            return $"[{host}]:{settings.Port}";
        }

        var hasPort = host.Contains(':', StringComparison.Ordinal);
        return hasPort ? host : $"{host}:{settings.Port}";
    }

    private static ArgumentException Malformed() =>
        new(
            "The connection string is malformed, has no host, or has a key that Npgsql does not know. Write it as "
                + $"{Example} or as 'postgres://shop:...@db/shop'. It is not shown, since it may have a password."
        );

    private static NpgsqlConnectionStringBuilder? TryParse(string text)
    {
        var isUrl =
            text.StartsWith("postgres://", StringComparison.OrdinalIgnoreCase)
            || text.StartsWith("postgresql://", StringComparison.OrdinalIgnoreCase);
        try
        {
            return isUrl ? FromUrl(new Uri(text)) : new NpgsqlConnectionStringBuilder(text);
        }
        catch (Exception exception)
            when (exception is ArgumentException or FormatException or OverflowException or KeyNotFoundException)
        {
            return null;
        }
    }

    private static NpgsqlConnectionStringBuilder? FromUrl(Uri url)
    {
        // An unescaped '/', '?' or '#' in the password ends the authority early, and leaves the '@' after it.
        if ($"{url.PathAndQuery}{url.Fragment}".Contains('@', StringComparison.Ordinal))
        {
            return null;
        }

        var credentials = url.UserInfo.Split(':', 2);
        var settings = new NpgsqlConnectionStringBuilder
        {
            Host = url.IdnHost,
            Port = url.IsDefaultPort ? NpgsqlConnection.DefaultPort : url.Port,
            Database = Unescape(url.AbsolutePath.TrimStart('/')),
            Username = Unescape(credentials[0]),
            Password = Unescape(credentials.ElementAtOrDefault(1)),
        };
        foreach (var parameter in url.Query.TrimStart('?').Split('&', StringSplitOptions.RemoveEmptyEntries))
        {
            var keyAndValue = parameter.Split('=', 2);
            SetUrlParameter(settings, keyAndValue[0], Unescape(keyAndValue.ElementAtOrDefault(1)));
        }

        return settings;
    }

    /// <summary>Takes libpq's names for the usual parameters, and Npgsql's for all.</summary>
    private static void SetUrlParameter(NpgsqlConnectionStringBuilder settings, string key, string? value)
    {
        var isChoice = key is "sslmode" or "channel_binding";
        var npgsqlKey = key switch
        {
            "user" => "Username",
            "dbname" => "Database",
            "sslcert" => "SSL Certificate",
            "sslrootcert" => "Root Certificate",
            "connect_timeout" => "Timeout",
            _ => key.Replace('_', ' '),
        };
        settings[npgsqlKey] = isChoice ? value?.Replace("-", "", StringComparison.Ordinal) : value;
    }

    private static string? Unescape(string? text) => string.IsNullOrEmpty(text) ? null : Uri.UnescapeDataString(text);

    /// <summary>Without its semicolon, a value takes in the keys after it, and errors would show them.</summary>
    private static bool HasRunOnValue(NpgsqlConnectionStringBuilder settings)
    {
        string?[] shownValues = [settings.Host, settings.Database, settings.Username];
        var hasTakenInKey = shownValues.Any(value => value?.Contains('=', StringComparison.Ordinal) == true);
        return hasTakenInKey || HasMisplacedPassword(settings);
    }

    /// <summary>Npgsql and the server quote a value that they cannot use, such as the path of a certificate.</summary>
    private static bool HasMisplacedPassword(NpgsqlConnectionStringBuilder settings)
    {
        var otherKeys = settings.Keys.Where(key => !key.EndsWith("Password", StringComparison.Ordinal));
        return otherKeys.Any(key => Password().IsMatch($"{settings[key]}"));
    }

    /// <summary>Matches a password after its key, or in <c>user:password@host</c>.</summary>
    [GeneratedRegex(@"(password|pwd|psw)\s*[=:]|:[^\\/,]+@", RegexOptions.IgnoreCase)]
    private static partial Regex Password();
}
