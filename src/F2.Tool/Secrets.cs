using System.CommandLine;
using System.CommandLine.Parsing;
using System.Text.RegularExpressions;

namespace F2.Tool;

/// <summary>
/// Finds connection strings on the command line. Errors quote arguments, so one that may have a password must be
/// stopped before any verb takes it for a path or a name.
/// </summary>
internal static partial class Secrets
{
    /// <summary>The one option whose value is a connection string.</summary>
    public const string Option = "--postgres";

    /// <summary>Whether any of the arguments may be a piece of a connection string that the shell has split.</summary>
    public static bool MayBeAmong(string[] arguments) =>
        arguments.Any(argument =>
            argument.StartsWith(Option, StringComparison.Ordinal) || ConnectionWithPassword().IsMatch(argument)
        );

    public static bool HasMisplacedConnection(ParseResult parsed)
    {
        var options = parsed.CommandResult.Children.OfType<OptionResult>();
        var inPlace = options
            .Where(result => result.Option.Name == Option)
            .SelectMany(result => result.Tokens)
            .ToList();
        var others = parsed.Tokens.Where(token => !inPlace.Exists(value => ReferenceEquals(value, token)));
        return others.Any(token => ConnectionWithPassword().IsMatch(token.Value));
    }

    /// <summary>
    /// A URL, or keys with values of which one is a password. A path or a grain's id has a slash before any of that.
    /// </summary>
    [GeneratedRegex(
        @"\A[^/]*(postgres(ql)?://|(=.*)?\b(ssl)?(password|pwd|psw)\s*=)",
        RegexOptions.IgnoreCase | RegexOptions.Singleline
    )]
    private static partial Regex ConnectionWithPassword();
}
