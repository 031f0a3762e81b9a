namespace F2.Orleans;

/// <summary>One stored state of one grain.</summary>
public sealed class F2StoredState
{
    internal F2StoredState(GrainId grainId, string stateName, string etag, int sizeBytes)
    {
        GrainId = grainId;
        StateName = stateName;
        ETag = etag;
        SizeBytes = sizeBytes;
    }

    /// <summary>The grain.</summary>
    public GrainId GrainId { get; }

    /// <summary>The name of the state. A grain may have several.</summary>
    public string StateName { get; }

    /// <summary>Its ETag when it was listed.</summary>
    public string ETag { get; }

    /// <summary>Its length as the serializer wrote it.</summary>
    public int SizeBytes { get; }
}
