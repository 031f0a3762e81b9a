using System.CommandLine;
using System.CommandLine.Parsing;
using F2.Orleans.PostgreSql.Database;
using F2.Storage;
using F2.Tool.PostgreSql;

namespace F2.Tool.Verbs;

/// <summary>
/// What all verbs share: the data directory as the first argument, <c>--json</c>, examples in the help, and one exit
/// code for each kind of failure.
/// </summary>
/// <remarks>See "Add a verb to the tool" in CONTRIBUTING.md.</remarks>
internal abstract class Verb(string name, string description, params string[] examples)
{
    private readonly Option<bool> _json = new("--json") { Description = "Write the result as JSON." };

    public string Name => name;

    public string ExamplesText => "Examples:\n" + string.Join('\n', examples.Select(example => $"  {example}"));

    /// <summary>The first argument, or null for a verb that takes no directory.</summary>
    protected virtual Argument<string>? DirectoryArgument { get; } =
        PathArgument("directory", "The store's data directory.");

    /// <summary>The arguments that follow the directory.</summary>
    protected virtual IEnumerable<Argument> Arguments => [];

    /// <summary>The options besides <c>--json</c>.</summary>
    protected virtual IEnumerable<Option> Options => [];

    public Command Build(Terminal terminal)
    {
        var command = new Command(name, description);
        if (DirectoryArgument is { } directory)
        {
            command.Add(directory);
        }

        foreach (var argument in Arguments)
        {
            command.Add(argument);
        }

        foreach (var option in Options)
        {
            command.Add(option);
        }

        command.Add(_json);
        command.SetAction((arguments, cancellationToken) => InvokeAsync(arguments, terminal, cancellationToken));
        return command;
    }

    /// <summary>An argument for a path. It refuses a misspelt option, which would otherwise name a new file.</summary>
    protected static Argument<string> PathArgument(string name, string description, ArgumentArity? arity = null)
    {
        var argument = new Argument<string>(name)
        {
            Description = description,
            Arity = arity ?? ArgumentArity.ExactlyOne,
        };
        argument.Validators.Add(result =>
        {
            if (result.Tokens is [var token] && !CanBePath(token.Value))
            {
                result.AddError($"'{token.Value}' is neither an option nor a path for <{name}>.");
            }
        });
        return argument;
    }

    protected abstract Task<ExitCode> RunAsync(Call call);

    private static bool CanBePath(string text)
    {
        // A dash alone stands for the standard input or output.
        var looksLikeOption = text.Length > 1 && text[0] == '-';
        return !string.IsNullOrWhiteSpace(text) && !looksLikeOption;
    }

    /// <summary>
    /// The exit code and message for a failure, or null for a bug, which should show its stack trace.
    /// </summary>
    private static ToolException? Explain(Exception exception) =>
        exception switch
        {
            ToolException known => known,
            OperationCanceledException => new(ExitCode.Interrupted, "Interrupted."),
            F2StorageException { Error: F2StorageError.DirectoryInUse } => InUse(exception.Message),
            F2StorageException { Error: F2StorageError.Damaged } => new(ExitCode.Damaged, exception.Message),
            F2StorageException { Error: F2StorageError.NotFound } => new(ExitCode.NotFound, exception.Message),
            IOException or DatabaseException or UnauthorizedAccessException or InvalidDataException => new(
                ExitCode.Failed,
                exception.Message
            ),
            _ => null,
        };

    /// <summary>
    /// The engine's message ends with advice for a program. This replaces it with advice for the user.
    /// </summary>
    private static ToolException InUse(string message)
    {
        var fact = message[..message.LastIndexOf(" Stop that one", StringComparison.Ordinal)];
        return new(ExitCode.InUse, $"{fact} Stop its silo first. A running one can be backed up and listed from code.");
    }

    /// <summary>The values of those of the verb's arguments that name a directory which exists.</summary>
    private static IEnumerable<string> PathsIn(ParseResult arguments)
    {
        var tokens = arguments.CommandResult.Children.OfType<ArgumentResult>().SelectMany(result => result.Tokens);
        return tokens.Select(token => token.Value).Where(Directory.Exists);
    }

    private async Task<int> InvokeAsync(ParseResult arguments, Terminal terminal, CancellationToken cancellationToken)
    {
        try
        {
            foreach (var path in PathsIn(arguments))
            {
                PostgreSqlDirectory.ThrowIfIsOne(path);
            }

            var directory = (DirectoryArgument is null ? null : arguments.GetValue(DirectoryArgument)) ?? "";
            var call = new Call(directory, arguments.GetValue(_json), arguments, terminal, cancellationToken);
            return (int)await RunAsync(call);
        }
        catch (Exception exception) when (Explain(exception) is { } failure)
        {
            terminal.Warn(failure.Message);
            return (int)failure.Code;
        }
    }
}
