namespace F2.Orleans.PostgreSql.Rows;

/// <summary>One write or clear, on its way through the journal into its row.</summary>
/// <param name="Key">The stored key.</param>
/// <param name="Value">The stored value, or null for a clear.</param>
/// <param name="Version">The version that its owner gave it.</param>
/// <param name="WrittenAt">The time on its owner's clock. It is only for people to read.</param>
internal sealed record Entry(byte[] Key, byte[]? Value, long Version, DateTime WrittenAt)
{
    public int Bytes => Key.Length + (Value?.Length ?? 0);
}
