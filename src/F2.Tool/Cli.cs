using System.CommandLine;
using System.CommandLine.Help;
using F2.Tool.Verbs;

namespace F2.Tool;

/// <summary>The command line: its verbs, and what happens when it names none of them properly.</summary>
internal static class Cli
{
    private const string Epilogue = """
        Each verb takes the data directory first. Its silo must be stopped. The verbs that only read also take a backup.
        Run 'f2 VERB --help' for examples.

        Exit codes:
          0  done       2  bad command or input   4  no such store, backup or state   130  interrupted
          1  failed     3  damage was found       5  the directory is in use
        """;

    public static async Task<int> RunAsync(string[] arguments, Terminal terminal)
    {
        Verb[] verbs =
        [
            new Info(),
            new Verify(),
            new ListStates(),
            new Get(),
            new Export(),
            new Import(),
            new Compact(),
            new Backup(),
            new Restore(),
            new Salvage(),
        ];
        var help = new HelpOption();
        var root = new Command("f2", "Looks into F2 stores, backs them up, and moves state in and out of them.")
        {
            help,
            new VersionOption(),
        };
        Array.ForEach(verbs, verb => root.Add(verb.Build(terminal)));

        // A key or a path may start with @.
        var parsed = root.Parse(
            arguments.Length == 0 ? ["--help"] : arguments,
            new ParserConfiguration { ResponseFileTokenReplacer = null }
        );
        var verb = verbs.FirstOrDefault(verb => verb.Name == parsed.CommandResult.Command.Name);
        if (parsed.Errors.Count > 0 && parsed.Action is not HelpAction)
        {
            terminal.Warn(
                $"{string.Join(' ', parsed.Errors.Select(error => error.Message).Distinct())} See 'f2 {(verb is null ? "" : $"{verb.Name} ")}--help'."
            );
            return (int)ExitCode.BadInput;
        }

        using var text = new StringWriter();
        var code = await parsed.InvokeAsync(
            new InvocationConfiguration
            {
                Output = text,
                EnableDefaultExceptionHandler = false,
                ProcessTerminationTimeout = TimeSpan.FromSeconds(30),
            }
        );
        try
        {
            terminal.Write($"{text}{(parsed.Action is HelpAction ? $"{verb?.ExamplesText ?? Epilogue}\n" : "")}");
            terminal.Output.Flush();
            return code;
        }
        catch (IOException exception)
        {
            terminal.Warn($"The output could not be written: {exception.Message}");
            return (int)ExitCode.Failed;
        }
    }
}
