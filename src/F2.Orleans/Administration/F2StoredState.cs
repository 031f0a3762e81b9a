using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans;

/// <summary>One stored state of one grain.</summary>
public sealed class F2StoredState
{
    internal F2StoredState(ReadOnlySpan<byte> key, F2Version version, int sizeBytes, long? deadline)
    {
        (GrainId, StateName) = GrainKey.Decode(key);
        ETag = ETags.Of(version)!;
        SizeBytes = sizeBytes;
        ExpiresAt = deadline is null ? null : DateTimeOffset.FromUnixTimeMilliseconds(deadline.Value);
    }

    /// <summary>The grain.</summary>
    public GrainId GrainId { get; }

    /// <summary>The name of the state. A grain may have several.</summary>
    public string StateName { get; }

    /// <summary>Its ETag when it was listed.</summary>
    public string ETag { get; }

    /// <summary>Its length as the serializer wrote it.</summary>
    public int SizeBytes { get; }

    /// <summary>When it expires unless it is written again, or null for never.</summary>
    public DateTimeOffset? ExpiresAt { get; }
}
