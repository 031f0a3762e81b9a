using System.Globalization;

namespace F2.Storage;

/// <summary>
/// Identifies one write of a key. A key's version never repeats, not even after a delete or a crash,
/// and it stays the same when the record moves between tiers.
/// </summary>
/// <param name="Value">The number behind the version. Only its equality with another has meaning.</param>
public readonly record struct F2Version(long Value)
{
    /// <summary>The version of a key that is absent.</summary>
    public static F2Version None => default;

    /// <summary>Whether this is the version of a stored value, and not <see cref="None"/>.</summary>
    public bool Exists => Value != 0;

    /// <summary>Returns <see cref="Value"/> in decimal digits.</summary>
    public override string ToString() => Value.ToString(CultureInfo.InvariantCulture);
}
