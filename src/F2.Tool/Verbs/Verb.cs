using System.CommandLine;
using F2.Storage;

namespace F2.Tool.Verbs;

/// <summary>One run of a verb.</summary>
internal sealed record Call(
    string Directory,
    bool IsJson,
    ParseResult Arguments,
    Terminal Terminal,
    CancellationToken Cancellation
)
{
    /// <summary>Reports a result, in the form that was asked for.</summary>
    public void Report(object json, params IEnumerable<string> lines)
    {
        if (IsJson)
        {
            Terminal.WriteJson(json);
            return;
        }

        foreach (var line in lines)
        {
            Terminal.WriteLine(line);
        }
    }
}

/// <summary>What all verbs share: the data directory first, <c>--json</c>, examples, and one exit code for each kind of failure.</summary>
internal abstract class Verb(string name, string description, params string[] examples)
{
    public string Name => name;

    public string ExamplesText => $"Examples:\n{string.Join('\n', examples.Select(example => $"  {example}"))}";

    protected virtual IEnumerable<Argument> Arguments => [];

    protected virtual IEnumerable<Option> Options => [];

    public Command Build(Terminal terminal)
    {
        var directory = PathArgument("directory", "The store's data directory.");
        var json = new Option<bool>("--json") { Description = "Write the result as JSON." };
        var command = new Command(name, description) { directory };
        Arguments.ToList().ForEach(command.Add);
        Options.Append(json).ToList().ForEach(command.Add);
        command.SetAction(
            async (arguments, cancellationToken) =>
            {
                try
                {
                    return (int)
                        await RunAsync(
                            new Call(
                                arguments.GetRequiredValue(directory),
                                arguments.GetValue(json),
                                arguments,
                                terminal,
                                cancellationToken
                            )
                        );
                }
                catch (Exception exception) when (Explain(exception) is var (code, message))
                {
                    terminal.Warn(message);
                    return (int)code;
                }
            }
        );
        return command;
    }

    /// <summary>A misspelt option must not be taken for the name of a file to create.</summary>
    protected static Argument<string> PathArgument(string name, string description, ArgumentArity? arity = null) =>
        new(name)
        {
            Description = description,
            Arity = arity ?? ArgumentArity.ExactlyOne,
            Validators =
            {
                result =>
                {
                    if (
                        result.Tokens is [{ Value: var path }]
                        && (string.IsNullOrWhiteSpace(path) || path is ['-', _, ..])
                    )
                    {
                        result.AddError($"'{path}' is neither an option nor a path for <{name}>.");
                    }
                },
            },
        };

    protected abstract Task<ExitCode> RunAsync(Call call);

    private static (ExitCode Code, string Message)? Explain(Exception exception) =>
        exception switch
        {
            ToolException known => (known.Code, known.Message),
            OperationCanceledException => (ExitCode.Interrupted, "Interrupted."),
            F2StorageException { Error: F2StorageError.DirectoryInUse } => (
                ExitCode.InUse,
                $"{exception.Message[..exception.Message.LastIndexOf(" Stop that one", StringComparison.Ordinal)]} Stop its silo first. A running one can be backed up and listed from code."
            ),
            F2StorageException { Error: F2StorageError.Damaged } => (ExitCode.Damaged, exception.Message),
            F2StorageException { Error: F2StorageError.NotFound } => (ExitCode.NotFound, exception.Message),
            IOException or UnauthorizedAccessException or InvalidDataException => (ExitCode.Failed, exception.Message),
            _ => null,
        };
}
