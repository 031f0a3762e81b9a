using F2.Orleans.Records;

namespace F2.Orleans.Expiry;

/// <summary>Looks up the time to live that the options give a state.</summary>
internal sealed class TimesToLive(F2ExpiryOptions options)
{
    private readonly Dictionary<string, TimeSpan> _byType = new(options.ByGrainType, StringComparer.Ordinal);
    private readonly Dictionary<string, TimeSpan> _byName = new(options.ByStateName, StringComparer.Ordinal);

    public bool IsEmpty => _byType.Count == 0 && _byName.Count == 0;

    /// <summary>Returns null for a state that never expires.</summary>
    public TimeSpan? Of(byte[] key)
    {
        if (IsEmpty)
        {
            return null;
        }

        var (type, _, stateName) = GrainKey.DecodeAsText(key);
        var hasTypeRule = _byType.TryGetValue(WithoutTypeArguments(type), out var ofType);
        var hasNameRule = _byName.TryGetValue(stateName, out var ofName);
        var isExempt = ofType == Timeout.InfiniteTimeSpan || ofName == Timeout.InfiniteTimeSpan;
        if (isExempt || !(hasTypeRule || hasNameRule))
        {
            return null;
        }

        return ofType > ofName ? ofType : ofName;
    }

    /// <summary>A misspelt type would let state pile up unnoticed, or lose its exemption and let it expire.</summary>
    /// <exception cref="OrleansConfigurationException">The options name a type that is not among these.</exception>
    public void ThrowUnlessTypesAreAmong(IEnumerable<string> grainTypes, string provider)
    {
        var known = grainTypes.Order(StringComparer.Ordinal).ToList();
        if (_byType.Keys.FirstOrDefault(type => !known.Contains(type)) is not { } unknown)
        {
            return;
        }

        throw new OrleansConfigurationException(
            $"F2 grain storage '{provider}' has a time to live for the grain type '{unknown}', "
                + "and this silo has no such type. Nothing has expired because of it. "
                + $"Correct it, or remove it from Expiry.ByGrainType. The types are: {string.Join(", ", known)}."
        );
    }

    /// <summary>The type of a generic grain has its arguments in brackets, and the options name it without them.</summary>
    private static string WithoutTypeArguments(string type)
    {
        var arguments = type.IndexOf("[[", StringComparison.Ordinal);
        return arguments < 0 ? type : type[..arguments];
    }
}
