using System.CommandLine;

namespace F2.Benchmarks.Harness;

/// <summary>What one run of a suite was asked for.</summary>
internal sealed record Suite(
    Preset Preset,
    Scratch Scratch,
    DirectoryInfo Output,
    string[] Sections,
    string[] Systems,
    ParseResult Arguments,
    CancellationToken Cancellation
)
{
    private static readonly Option<int?> Rounds = Number(
        "--rounds",
        "How many times each system runs, instead of the preset's number.",
        least: 1
    );

    public Timing Timing => PresetTiming with { Rounds = Arguments.GetValue(Rounds) ?? PresetTiming.Rounds };

    /// <summary>Twelve seconds is how long the JIT takes to reach its final code on two busy cores.</summary>
    private Timing PresetTiming =>
        Preset switch
        {
            Preset.Smoke => new(1, 0.05, 0.02, 0.1),
            Preset.Quick => new(1, 12, 1, 3),
            _ => new(3, 12, 1, 5),
        };

    public static Command Create(
        string name,
        string description,
        string[] sections,
        string[] systems,
        Func<Suite, Task> run
    )
    {
        var preset = new Option<Preset>("--preset")
        {
            Description = "How much to run.",
            DefaultValueFactory = _ => Preset.Quick,
        };
        var output = new Option<DirectoryInfo>("--output")
        {
            Description = "The folder for tables and charts.",
            DefaultValueFactory = _ => new DirectoryInfo("artifacts/benchmarks"),
        };
        var (only, which) = (
            Choice("--only", "The sections to run.", sections),
            Choice("--systems", "The systems to run.", systems)
        );
        var command = new Command(name, description) { preset, Rounds, only, which, output, Scratch.Option };
        command.SetAction(
            async (arguments, cancellationToken) =>
            {
                using var scratch = new Scratch(arguments.GetRequiredValue(Scratch.Option));
                await run(
                    new Suite(
                        arguments.GetValue(preset),
                        scratch,
                        arguments.GetRequiredValue(output),
                        arguments.GetRequiredValue(only),
                        arguments.GetRequiredValue(which),
                        arguments,
                        cancellationToken
                    )
                );
            }
        );
        return command;
    }

    public T ByPreset<T>(T smoke, T quick, T full) =>
        Preset switch
        {
            Preset.Smoke => smoke,
            Preset.Quick => quick,
            _ => full,
        };

    /// <summary>Runs a section's jobs, for the systems that were asked for, and writes its report.</summary>
    public async Task MeasureAsync(Report report, IEnumerable<Job> jobs, bool withMeans = false)
    {
        await report.AlternateAsync(Timing.Rounds, [.. jobs.Where(job => Includes(job))], Cancellation);
        report.Write(Output, withMeans);
    }

    /// <summary>A variant, such as "F2, no read cache", goes with its system.</summary>
    public bool Includes(Job job) => Includes(job.System);

    public bool Includes(string system) => Systems.Contains(Job.ProductOf(system));

    public static Option<int?> Number(string name, string description, int least)
    {
        var option = new Option<int?>(name) { Description = description };
        option.Validators.Add(result =>
        {
            if (result.Tokens.Any(token => int.TryParse(token.Value, out var number) && number < least))
            {
                result.AddError($"{name} must be at least {least}.");
            }
        });
        return option;
    }

    public static Option<string[]> Choice(string name, string description, string[] values) =>
        new Option<string[]>(name)
        {
            Description = description,
            DefaultValueFactory = _ => values,
            AllowMultipleArgumentsPerToken = true,
        }.AcceptOnlyFromAmong(values);
}
