using Xunit.Abstractions;

namespace F2.TestRunner;

/// <summary>Leaves every setting of xUnit at its default.</summary>
internal sealed class DefaultOptions : ITestFrameworkDiscoveryOptions, ITestFrameworkExecutionOptions
{
    private readonly Dictionary<string, object?> _values = [];

    public TValue GetValue<TValue>(string name) => _values.TryGetValue(name, out var value) ? (TValue)value : default;

    public void SetValue<TValue>(string name, TValue value) => _values[name] = value;
}
