using System.ComponentModel;
using F2.Storage;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Orleans.Hosting;

/// <summary>
/// Sets a provider's options from its configuration section. A key or a value that it cannot use is an error, since
/// ignoring it could put state in the wrong place.
/// </summary>
internal sealed class ConfigurationReader(F2GrainStorageOptions options, IServiceProvider services)
{
    /// <summary>What Orleans and Aspire put in every provider's section.</summary>
    public static readonly string[] OthersKeys = ["ProviderType", "ServiceKey"];

    /// <summary>Sets an option from its text and returns null, or returns what the text should have been.</summary>
    public delegate string? Setter(string text);

    /// <summary>The keys that a mode has besides those of <see cref="F2GrainStorageOptions"/>.</summary>
    public Dictionary<string, Setter> ModeSetters { get; } = [];

    /// <exception cref="OrleansConfigurationException">
    /// A key or a value is wrong. The message names each that is.
    /// </exception>
    public void Read(IConfigurationSection section)
    {
        var setters = CreateSetters();
        foreach (var (key, setter) in ModeSetters)
        {
            setters.Add(key, setter);
        }

        List<string> faults = [];
        foreach (var setting in section.GetChildren().Where(setting => !IsIgnored(setting)))
        {
            if (HasKey(setting, nameof(options.Expiry)))
            {
                faults.AddRange(ExpiryConfiguration.Read(setting, options.Expiry));
            }
            else if (Apply(setting, setters) is { } fault)
            {
                faults.Add(fault);
            }
        }

        if (faults.Count > 0)
        {
            throw new OrleansConfigurationException(
                $"F2 grain storage '{section.Key}' cannot use its configuration. {string.Join(' ', faults)}"
            );
        }
    }

    /// <summary>Returns what is wrong with a setting, or null once it is applied.</summary>
    public static string? Apply(IConfigurationSection setting, Dictionary<string, Setter> setters)
    {
        if (!setters.TryGetValue(setting.Key, out var set))
        {
            return $"'{setting.Path}' is not an option. The options are {string.Join(", ", setters.Keys)}.";
        }

        if (setting.GetChildren().Any())
        {
            return $"'{setting.Path}' has settings below it, but must be one value.";
        }

        // An empty value leaves the default, except for the directory: an unset variable must not move the state.
        var text = setting.Value;
        if (text is null || (text.Length == 0 && !HasKey(setting, nameof(options.DataDirectory))))
        {
            return null;
        }

        var expected = set(text);
        return expected is null ? null : $"'{setting.Path}' is '{text}', but must be {expected}.";
    }

    public static bool IsIgnored(IConfigurationSection setting)
    {
        if (OthersKeys.Any(key => HasKey(setting, key)))
        {
            return true;
        }

        // Options that were written out as JSON have empty entries for the serializer and the clock.
        var isEmpty = string.IsNullOrEmpty(setting.Value) && !setting.GetChildren().Any();
        var isObject = HasKey(setting, nameof(options.GrainStorageSerializer)) || HasKey(setting, nameof(TimeProvider));
        return isEmpty && isObject;
    }

    public static bool HasKey(IConfigurationSection setting, string key) =>
        setting.Key.Equals(key, StringComparison.OrdinalIgnoreCase);

    public static Setter Text(Action<string> set) =>
        text =>
        {
            set(text);
            return null;
        };

    private static Setter Parsed<T>(Func<string, T?> parse, string expected, Action<T> set)
        where T : struct =>
        text =>
        {
            if (parse(text) is not { } value)
            {
                return expected;
            }

            set(value);
            return null;
        };

    public static Setter Size(Action<long> set) => Parsed(ParseSize, Quantity.SizeExamples, set);

    private static Setter Rate(Action<long> set) => Parsed(ParseRate, Quantity.SizeExamples, set);

    public static Setter Time(Action<TimeSpan> set) => Parsed(Quantity.ParseTime, Quantity.TimeExamples, set);

    private static Setter Count(Action<int> set) => Parsed(ParseNumber<int>, "a whole number", set);

    private static Setter Choice<T>(Action<T> set)
        where T : struct, Enum => Parsed(ParseChoice<T>, $"one of {string.Join(", ", Enum.GetNames<T>())}", set);

    private static long? ParseSize(string text) => Quantity.ParseSize(text) ?? ParseNumber<long>(text);

    private static long? ParseRate(string text)
    {
        const string PerSecond = "/s";
        var size = text.EndsWith(PerSecond, StringComparison.OrdinalIgnoreCase) ? text[..^PerSecond.Length] : text;
        return ParseSize(size);
    }

    private static T? ParseChoice<T>(string text)
        where T : struct, Enum
    {
        // The parser would combine a list of names into one value.
        if (text.Contains(',', StringComparison.Ordinal))
        {
            return null;
        }

        return Enum.TryParse<T>(text, ignoreCase: true, out var choice) ? choice : null;
    }

    /// <summary>
    /// Reads a number as the configuration binder does, which also takes signs and hexadecimal digits.
    /// </summary>
    private static T? ParseNumber<T>(string text)
        where T : struct
    {
        try
        {
            return (T?)TypeDescriptor.GetConverter(typeof(T)).ConvertFromInvariantString(text);
        }
        catch (ArgumentException)
        {
            return null;
        }
    }

    private Dictionary<string, Setter> CreateSetters() =>
        new(StringComparer.OrdinalIgnoreCase)
        {
            [nameof(options.DataDirectory)] = Text(value => options.DataDirectory = value),
            [nameof(options.MemoryBudgetBytes)] = Size(value => options.MemoryBudgetBytes = value),
            [nameof(options.ReadCacheBytes)] = Size(value => options.ReadCacheBytes = value),
            [nameof(options.Durability)] = Choice<F2Durability>(value => options.Durability = value),
            [nameof(options.SyncInterval)] = Time(value => options.SyncInterval = value),
            [nameof(options.IoBackend)] = Choice<F2IoBackend>(value => options.IoBackend = value),
            [nameof(options.InitialSiloCount)] = Count(value => options.InitialSiloCount = value),
            [nameof(options.OwnerWaitTimeout)] = Time(value => options.OwnerWaitTimeout = value),
            [nameof(options.HandoffBytesPerSecond)] = Rate(value => options.HandoffBytesPerSecond = value),
            [nameof(options.MoveInFrom)] = Text(value => options.MoveInFrom = value),
            ["SerializerKey"] = SetSerializer,

            // Its settings are read separately. It is here to be listed among the options.
            [nameof(options.Expiry)] = _ => null,
        };

    private string? SetSerializer(string key)
    {
        if (services.GetKeyedService<IGrainStorageSerializer>(key) is not { } serializer)
        {
            return $"the key under which an {nameof(IGrainStorageSerializer)} is registered";
        }

        options.GrainStorageSerializer = serializer;
        return null;
    }
}
