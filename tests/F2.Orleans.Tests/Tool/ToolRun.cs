using System.Text;
using System.Text.Json;
using F2.Tool;

namespace F2.Orleans.Tests.Tool;

/// <summary>One run of the <c>f2</c> command, in this process.</summary>
internal sealed record ToolRun(int ExitCode, string Output, string Errors)
{
    public string[] Lines => Output.Split('\n', StringSplitOptions.RemoveEmptyEntries);

    public JsonElement Json => JsonDocument.Parse(Output).RootElement;

    public static Task<ToolRun> OfAsync(params string[] arguments) => WithInputAsync([], arguments);

    public static async Task<ToolRun> WithInputAsync(byte[] input, params string[] arguments)
    {
        var (output, errors) = (new MemoryStream(), new StringWriter());
        var code = await Cli.RunAsync(arguments, new Terminal(new MemoryStream(input), output, errors));
        return new ToolRun(code, Encoding.UTF8.GetString(output.ToArray()), errors.ToString());
    }

    /// <summary>Runs a command that must succeed.</summary>
    public static async Task<ToolRun> OkAsync(params string[] arguments)
    {
        var run = await OfAsync(arguments);
        Assert.True(run is { ExitCode: 0, Errors: "" }, $"{run.ExitCode}: {run.Errors}");
        return run;
    }

    public static async Task<string[]> ExportAsync(string directory) =>
        [.. (await OkAsync("export", directory)).Lines.Order(StringComparer.Ordinal)];

    public void AssertFailed(int exitCode, string message)
    {
        Assert.Contains(message, Errors);
        Assert.Equal(exitCode, ExitCode);
    }
}
