using System.CommandLine;

namespace F2.Benchmarks.PostgreSql;

internal static class Options
{
    /// <summary>An option for a whole number within bounds, which may be left out.</summary>
    public static Option<int?> Number(string name, string description, int least, int most = int.MaxValue)
    {
        var option = new Option<int?>(name) { Description = description };
        option.Validators.Add(result =>
        {
            var text = result.Tokens.Count > 0 ? result.Tokens[^1].Value : null;
            var isValid = int.TryParse(text, out var value) && value >= least && value <= most;
            if (!isValid)
            {
                result.AddError($"{name} must be a whole number from {least} to {most}.");
            }
        });
        return option;
    }
}
