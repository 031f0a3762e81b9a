using System.CommandLine;

namespace F2.Tool.Verbs;

/// <summary>One run of a verb.</summary>
/// <param name="Directory">The first argument, as the user typed it. It is empty if there is none.</param>
/// <param name="IsJson">Whether <c>--json</c> was given.</param>
/// <param name="Arguments">Has the values of the verb's own arguments and options.</param>
/// <param name="Terminal">The streams, and the progress bar.</param>
/// <param name="Cancellation">Is cancelled by Ctrl-C.</param>
internal sealed record Call(
    string Directory,
    bool IsJson,
    ParseResult Arguments,
    Terminal Terminal,
    CancellationToken Cancellation
)
{
    /// <summary>Writes a result: the object as JSON if <c>--json</c> was given, and otherwise the lines.</summary>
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
