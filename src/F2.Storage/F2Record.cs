namespace F2.Storage;

/// <summary>A live record found by a scan. The caller may keep its memory.</summary>
public sealed class F2Record
{
    internal F2Record(ReadOnlyMemory<byte> key, ReadOnlyMemory<byte> value, F2Version version)
    {
        Key = key;
        Value = value;
        Version = version;
    }

    /// <summary>The record's key.</summary>
    public ReadOnlyMemory<byte> Key { get; }

    /// <summary>The record's value.</summary>
    public ReadOnlyMemory<byte> Value { get; }

    /// <summary>The version of that value.</summary>
    public F2Version Version { get; }
}
