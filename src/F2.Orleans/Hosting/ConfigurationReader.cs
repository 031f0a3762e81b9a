using System.ComponentModel;
using F2.Storage;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Orleans.Hosting;

/// <summary>Sets a provider's options from its configuration section. A key or a value that it cannot use is an error, since ignoring it could put state in the wrong place.</summary>
internal sealed class ConfigurationReader(F2GrainStorageOptions options, IServiceProvider services)
{
    /// <summary>What Orleans and Aspire put in every provider's section.</summary>
    private static readonly string[] OthersKeys = ["ProviderType", "ServiceKey"];

    /// <summary>Each sets an option and returns null, or returns what the value should have been.</summary>
    private Dictionary<string, Func<string, string?>> Setters =>
        new(StringComparer.OrdinalIgnoreCase)
        {
            [nameof(options.DataDirectory)] = text => Set(text, value => options.DataDirectory = value, ""),
            [nameof(options.MemoryBudgetBytes)] = text => SetSize(text, value => options.MemoryBudgetBytes = value),
            [nameof(options.ReadCacheBytes)] = text => SetSize(text, value => options.ReadCacheBytes = value),
            [nameof(options.Durability)] = text => SetChoice<F2Durability>(text, value => options.Durability = value),
            [nameof(options.SyncInterval)] = text =>
                Set(
                    Quantity.ParseTime(text),
                    value => options.SyncInterval = value.GetValueOrDefault(),
                    Quantity.TimeExamples
                ),
            [nameof(options.IoBackend)] = text => SetChoice<F2IoBackend>(text, value => options.IoBackend = value),
            [nameof(options.InitialSiloCount)] = text =>
                Set(
                    Convert<int>(text),
                    value => options.InitialSiloCount = value.GetValueOrDefault(),
                    "a whole number"
                ),
            [nameof(options.OwnerWaitTimeout)] = text =>
                Set(
                    Quantity.ParseTime(text),
                    value => options.OwnerWaitTimeout = value.GetValueOrDefault(),
                    Quantity.TimeExamples
                ),
            [nameof(options.HandoffBytesPerSecond)] = text =>
                SetSize(text.EndsWith("/s", StringComparison.OrdinalIgnoreCase) ? text[..^2] : text, value =>
                    options.HandoffBytesPerSecond = value
                ),
            [nameof(options.MoveInFrom)] = text => Set(text, value => options.MoveInFrom = value, ""),
            ["SerializerKey"] = text =>
                Set(
                    services.GetKeyedService<IGrainStorageSerializer>(text),
                    value => options.GrainStorageSerializer = value,
                    $"the key under which an {nameof(IGrainStorageSerializer)} is registered"
                ),
        };

    /// <exception cref="OrleansConfigurationException">A key or a value is wrong. The message names each that is.</exception>
    public void Read(IConfigurationSection section)
    {
        var setters = Setters;
        List<string> faults = [];
        foreach (var setting in section.GetChildren().Where(setting => !IsIgnored(setting)))
        {
            if (!setters.TryGetValue(setting.Key, out var set))
            {
                faults.Add($"'{setting.Path}' is not an option. The options are {string.Join(", ", setters.Keys)}.");
            }
            else if (setting.GetChildren().Any())
            {
                faults.Add($"'{setting.Path}' has settings below it, but must be one value.");
            }
            else if (IsSet(setting) && set(setting.Value!) is { } expected)
            {
                faults.Add($"'{setting.Path}' is '{setting.Value}', but must be {expected}.");
            }
        }

        if (faults.Count > 0)
        {
            throw new OrleansConfigurationException(
                $"F2 grain storage '{section.Key}' cannot use its configuration. {string.Join(' ', faults)}"
            );
        }
    }

    /// <summary>Options that were written out as JSON have an empty entry for the serializer.</summary>
    private static bool IsIgnored(IConfigurationSection setting) =>
        OthersKeys.Contains(setting.Key, StringComparer.OrdinalIgnoreCase)
        || (
            setting.Key.Equals(nameof(options.GrainStorageSerializer), StringComparison.OrdinalIgnoreCase)
            && string.IsNullOrEmpty(setting.Value)
            && !setting.GetChildren().Any()
        );

    /// <summary>An empty value leaves the default, except for the directory: an unset variable must not move the state.</summary>
    private static bool IsSet(IConfigurationSection setting) =>
        setting.Value is { } value
        && (value.Length > 0 || setting.Key.Equals(nameof(options.DataDirectory), StringComparison.OrdinalIgnoreCase));

    private static string? Set<T>(T? value, Action<T> set, string expected)
    {
        if (value is null)
        {
            return expected;
        }

        set(value);
        return null;
    }

    private static string? SetSize(string text, Action<long> set) =>
        Set(
            Quantity.ParseSize(text) ?? Convert<long>(text),
            value => set(value.GetValueOrDefault()),
            Quantity.SizeExamples
        );

    private static string? SetChoice<T>(string text, Action<T> set)
        where T : struct, Enum =>
        Set(
            Enum.TryParse<T>(text, ignoreCase: true, out var choice) && !text.Contains(',', StringComparison.Ordinal)
                ? choice
                : (T?)null,
            value => set(value.GetValueOrDefault()),
            $"one of {string.Join(", ", Enum.GetNames<T>())}"
        );

    /// <summary>Reads a number as the configuration binder does, which also takes signs and hexadecimal digits.</summary>
    private static T? Convert<T>(string text)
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
}
