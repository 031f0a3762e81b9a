using System.CommandLine;
using System.CommandLine.Help;
using F2.Tool.Verbs;

namespace F2.Tool;

/// <summary>The command line: its verbs, the help, and the errors of a command that cannot be parsed.</summary>
internal static class Cli
{
    private const string Epilogue = """
        A verb takes the data directory first. Its silo must be stopped. The verbs that only read also take a backup.
        For the PostgreSQL mode, there are 'export --postgres', 'reminders --postgres' and 'schema'.
        Run 'f2 VERB --help' for examples.

        Exit codes:
          0  done       2  bad command or input   4  no such store, backup or state   130  interrupted
          1  failed     3  damage was found       5  the directory is in use
        """;

    // How long a verb has after Ctrl-C to stop by itself.
    private static readonly TimeSpan TerminationTimeout = TimeSpan.FromSeconds(30);

    public static async Task<int> RunAsync(string[] arguments, Terminal terminal)
    {
        var verbs = CreateVerbs();
        var parsed = Parse(arguments, verbs, terminal);
        var verb = verbs.FirstOrDefault(verb => verb.Name == parsed.CommandResult.Command.Name);
        var showsHelp = parsed.Action is HelpAction;
        if (!showsHelp && FindMistake(arguments, parsed) is { } mistake)
        {
            var helpCommand = verb is null ? "f2 --help" : $"f2 {verb.Name} --help";
            terminal.Warn($"{mistake} See '{helpCommand}'.");
            return (int)ExitCode.BadInput;
        }

        // This gets only the help or the version. Verbs write to the terminal themselves.
        using var text = new StringWriter();
        var configuration = new InvocationConfiguration
        {
            Output = text,
            EnableDefaultExceptionHandler = false,
            ProcessTerminationTimeout = TerminationTimeout,
        };
        var code = await parsed.InvokeAsync(configuration);
        if (showsHelp)
        {
            text.Write($"{verb?.ExamplesText ?? Epilogue}\n");
        }

        try
        {
            terminal.Write(text.ToString());
            terminal.Output.Flush();
            return code;
        }
        catch (IOException exception)
        {
            terminal.Warn($"The output could not be written: {exception.Message}");
            return (int)ExitCode.Failed;
        }
    }

    /// <summary>Every verb, in the order of the help. <see cref="Verb"/> says how to add one.</summary>
    public static Verb[] CreateVerbs() =>
        [
            new Info(),
            new Verify(),
            new ListStates(),
            new ListReminders(),
            new Get(),
            new Export(),
            new Import(),
            new Compact(),
            new Backup(),
            new Restore(),
            new Salvage(),
            new Schema(),
        ];

    /// <summary>Says what is wrong with the command, or returns null. It never quotes what may be a password.</summary>
    private static string? FindMistake(string[] arguments, ParseResult parsed)
    {
        if (Secrets.HasMisplacedConnection(parsed))
        {
            return $"A connection string belongs after 'f2 export {Secrets.Option}', in quotes. "
                + "It is not shown, since it may have a password.";
        }

        if (parsed.Errors.Count == 0)
        {
            return null;
        }

        if (Secrets.MayBeAmong(arguments))
        {
            return "The command has an unknown, missing or extra part, which is not shown, since it may be a password. "
                + "Put the connection string in quotes.";
        }

        return string.Join(' ', parsed.Errors.Select(error => error.Message).Distinct());
    }

    private static ParseResult Parse(string[] arguments, Verb[] verbs, Terminal terminal)
    {
        var root = new Command("f2", "Looks into F2 stores, backs them up, and moves state in and out of them.")
        {
            new HelpOption(),
            new VersionOption(),
        };
        foreach (var verb in verbs)
        {
            root.Add(verb.Build(terminal));
        }

        // A key or a path may start with @, which the parser would otherwise take for a file of more arguments.
        var configuration = new ParserConfiguration { ResponseFileTokenReplacer = null };
        return root.Parse(arguments.Length == 0 ? ["--help"] : arguments, configuration);
    }
}
