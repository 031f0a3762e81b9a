using System.Globalization;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using Spectre.Console;

namespace F2.Tool;

/// <summary>
/// The tool's streams. Results go to the standard output, in UTF-8. Errors and progress go to the standard error, so
/// that a pipe gets only results.
/// </summary>
internal sealed class Terminal(Stream input, Stream output, TextWriter errors)
{
    private const int OutputBufferBytes = 64 << 10;
    private const int ProgressSteps = 1000;
    private const double KiB = 1 << 10;
    private const double MiB = 1 << 20;
    private const double GiB = 1 << 30;

    private static readonly JsonSerializerOptions JsonOptions = new(JsonSerializerDefaults.Web)
    {
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
    };

    public Stream Input => input;

    public Stream Output => output;

    public bool ShowsProgress { get; init; }

    /// <summary>Whether the output goes to the screen, where a progress bar would be drawn over it.</summary>
    public bool ShowsOutput { get; init; }

    public static Terminal OfProcess() =>
        new(
            Console.OpenStandardInput(),
            new BufferedStream(Console.OpenStandardOutput(), OutputBufferBytes),
            Console.Error
        )
        {
            ShowsProgress = !Console.IsErrorRedirected,
            ShowsOutput = !Console.IsOutputRedirected,
        };

    /// <summary>
    /// Escapes the characters with which stored text could control a terminal, or fake a column or a line.
    /// </summary>
    public static string Printable(string text) =>
        string.Concat(text.Select(character => NeedsEscape(character) ? $"\\u{(int)character:x4}" : $"{character}"));

    public static string Size(long bytes) =>
        (double)bytes switch
        {
            < KiB => $"{bytes} B",
            < MiB => $"{bytes / KiB:N1} KiB",
            < GiB => $"{bytes / MiB:N1} MiB",
            _ => $"{bytes / GiB:N1} GiB",
        };

    public static string Count(long count, string noun) => $"{count:N0} {noun}{(count == 1 ? "" : "s")}";

    /// <summary>Writes text without escaping it, so it must not come from a store.</summary>
    public void Write(string text) => output.Write(Encoding.UTF8.GetBytes(text));

    /// <summary>Writes one line, with its columns escaped and separated by tabs.</summary>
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

    /// <summary>Runs work under a progress bar, if there is a screen for one.</summary>
    /// <param name="title">The bar's label.</param>
    /// <param name="work">
    /// Gets a callback for the share that is done, or null. Until its first call, the bar pulses.
    /// </param>
    /// <param name="writesOutput">Whether the work writes to the standard output.</param>
    public Task<T> WithProgressAsync<T>(string title, Func<Action<double>?, Task<T>> work, bool writesOutput = false)
    {
        var wouldCoverOutput = writesOutput && ShowsOutput;
        if (!ShowsProgress || wouldCoverOutput)
        {
            return work(null);
        }

        return CreateProgressDisplay()
            .StartAsync(display =>
            {
                var bar = display.AddTask(title, maxValue: ProgressSteps).IsIndeterminate();
                return work(share => Advance(bar, share));
            });
    }

    private static bool NeedsEscape(char character) =>
        char.GetUnicodeCategory(character)
            is UnicodeCategory.Control
                or UnicodeCategory.Format
                or UnicodeCategory.LineSeparator
                or UnicodeCategory.ParagraphSeparator;

    private static void Advance(ProgressTask bar, double share)
    {
        var steps = Math.Floor(ProgressSteps * share);
        if (steps > bar.Value)
        {
            bar.IsIndeterminate = false;
            bar.Value = steps;
        }
    }

    private Progress CreateProgressDisplay()
    {
        var settings = new AnsiConsoleSettings
        {
            Out = new AnsiConsoleOutput(errors),
            Interactive = InteractionSupport.Yes,
        };
        return AnsiConsole
            .Create(settings)
            .Progress()
            .AutoClear(true)
            .Columns(
                new TaskDescriptionColumn(),
                new ProgressBarColumn(),
                new PercentageColumn(),
                new ElapsedTimeColumn()
            );
    }
}
