using System.Globalization;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using Spectre.Console;

namespace F2.Tool;

/// <summary>Results go to the output, in UTF-8. Errors and progress go to the other stream, so that a pipe gets results alone.</summary>
internal sealed class Terminal(Stream input, Stream output, TextWriter errors)
{
    private static readonly JsonSerializerOptions JsonOptions = new(JsonSerializerDefaults.Web)
    {
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
    };

    public Stream Input => input;

    public Stream Output => output;

    public bool ShowsProgress { get; init; }

    /// <summary>Whether a person sees the output, which a progress bar would then run into.</summary>
    public bool ShowsOutput { get; init; }

    public static Terminal OfProcess() =>
        new(Console.OpenStandardInput(), new BufferedStream(Console.OpenStandardOutput(), 1 << 16), Console.Error)
        {
            ShowsProgress = !Console.IsErrorRedirected,
            ShowsOutput = !Console.IsOutputRedirected,
        };

    /// <summary>Spells out the characters by which stored text could steer a terminal, or pass for a column or a line of its own.</summary>
    public static string Printable(string text) =>
        string.Concat(
            text.Select(character =>
                char.GetUnicodeCategory(character)
                    is UnicodeCategory.Control
                        or UnicodeCategory.Format
                        or UnicodeCategory.LineSeparator
                        or UnicodeCategory.ParagraphSeparator
                    ? $"\\u{(int)character:x4}"
                    : character.ToString()
            )
        );

    public static string Size(long bytes) =>
        bytes < 1 << 10 ? $"{bytes} B"
        : bytes < 1 << 20 ? $"{bytes / 1024.0:N1} KiB"
        : bytes < 1 << 30 ? $"{bytes / 1048576.0:N1} MiB"
        : $"{bytes / 1073741824.0:N1} GiB";

    public static string Count(long count, string noun) => $"{count:N0} {noun}{(count == 1 ? "" : "s")}";

    /// <summary>Writes text that is the tool's own.</summary>
    public void Write(string text) => output.Write(Encoding.UTF8.GetBytes(text));

    public void WriteLine(params IEnumerable<string> columns) =>
        Write($"{string.Join('\t', columns.Select(Printable))}\n");

    public void WriteJson(object value)
    {
        output.Write(JsonSerializer.SerializeToUtf8Bytes(value, JsonOptions));
        output.WriteByte((byte)'\n');
    }

    public void Warn(string message) => errors.WriteLine($"f2: {Printable(message)}");

    public Task WithProgressAsync(string title, Func<Action<double>?, Task> work) =>
        WithProgressAsync<bool>(title, async progress =>
        {
            await work(progress);
            return true;
        });

    /// <summary>Runs work under a progress bar, if there is a terminal for one. The bar only pulses until the work first tells what share is done.</summary>
    public Task<T> WithProgressAsync<T>(string title, Func<Action<double>?, Task<T>> work, bool writesOutput = false) =>
        !ShowsProgress || (writesOutput && ShowsOutput)
            ? work(null)
            : AnsiConsole
                .Create(
                    new AnsiConsoleSettings
                    {
                        Out = new AnsiConsoleOutput(errors),
                        Interactive = InteractionSupport.Yes,
                    }
                )
                .Progress()
                .AutoClear(true)
                .Columns(
                    new TaskDescriptionColumn(),
                    new ProgressBarColumn(),
                    new PercentageColumn(),
                    new ElapsedTimeColumn()
                )
                .StartAsync(bars =>
                {
                    var bar = bars.AddTask(title, maxValue: 1000).IsIndeterminate();
                    return work(share =>
                    {
                        if (Math.Floor(1000 * share) is var value && value > bar.Value)
                        {
                            bar.IsIndeterminate(false).Value = value;
                        }
                    });
                });
}
