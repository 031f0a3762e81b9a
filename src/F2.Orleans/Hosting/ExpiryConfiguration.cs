using Microsoft.Extensions.Configuration;
using static F2.Orleans.Hosting.ConfigurationReader;

namespace F2.Orleans.Hosting;

/// <summary>Reads the section <c>Expiry</c> of a provider's configuration.</summary>
internal static class ExpiryConfiguration
{
    /// <summary>Applies the section, and returns what is wrong with it.</summary>
    public static List<string> Read(IConfigurationSection section, F2ExpiryOptions expiry)
    {
        Dictionary<string, Setter> setters = new(StringComparer.OrdinalIgnoreCase)
        {
            [nameof(expiry.ByGrainType)] = _ => "a section with a time to live for each grain type",
            [nameof(expiry.ByStateName)] = _ => "a section with a time to live for each state name",
            [nameof(expiry.MaxDowntime)] = Time(value => expiry.MaxDowntime = value),
        };
        if (!string.IsNullOrEmpty(section.Value))
        {
            var keys = string.Join(", ", setters.Keys);
            return [$"'{section.Path}' is '{section.Value}', but must have any of {keys} below it."];
        }

        List<string?> faults = [];
        foreach (var setting in section.GetChildren().Where(setting => !IsIgnored(setting)))
        {
            if (HasKey(setting, nameof(expiry.ByGrainType)) && string.IsNullOrEmpty(setting.Value))
            {
                faults.AddRange(ReadTimesToLive(setting, expiry.ByGrainType));
            }
            else if (HasKey(setting, nameof(expiry.ByStateName)) && string.IsNullOrEmpty(setting.Value))
            {
                faults.AddRange(ReadTimesToLive(setting, expiry.ByStateName));
            }
            else
            {
                faults.Add(Apply(setting, setters));
            }
        }

        return [.. faults.OfType<string>()];
    }

    private static List<string> ReadTimesToLive(IConfigurationSection section, IDictionary<string, TimeSpan> times)
    {
        List<string> faults = [];
        foreach (var setting in section.GetChildren())
        {
            // An empty value is a fault too: an unset variable may have been meant to exempt a state.
            if (ParseTimeToLive(setting.Value ?? "") is { } time)
            {
                times[setting.Key] = time;
            }
            else
            {
                faults.Add($"'{setting.Path}' is '{setting.Value}', but must be {Quantity.TimeExamples}, or never.");
            }
        }

        return faults;
    }

    private static TimeSpan? ParseTimeToLive(string text)
    {
        var isNever = text.Trim().Equals("never", StringComparison.OrdinalIgnoreCase);
        return isNever ? Timeout.InfiniteTimeSpan : Quantity.ParseTime(text);
    }
}
