using Orleans.Serialization.Serializers;
using Orleans.Storage;

namespace F2.Orleans.Storage;

/// <summary>Turns a state into its <see cref="StoredValue"/> and back.</summary>
internal sealed class StateCodec(IGrainStorageSerializer serializer, IActivatorProvider activators)
{
    /// <summary>Orleans' activators cannot create strings or arrays, whose default state is empty.</summary>
    public T CreateDefault<T>() =>
        typeof(T) == typeof(string) ? (T)(object)""
        : typeof(T).IsSZArray ? (T)(object)Array.CreateInstanceFromArrayType(typeof(T), 0)
        : activators.GetActivator<T>().Create();

    public byte[] Encode<T>(T state, GrainId grainId, string stateName)
    {
        if (state is null)
        {
            return StoredValue.Of(ValueKind.NullState);
        }

        var bytes = serializer.Serialize(state).ToMemory().Span;
        return bytes.Length <= StoredValue.MaxPayloadBytes
            ? StoredValue.Of(ValueKind.Serialized, bytes)
            : throw new ArgumentException(
                $"The {GrainKey.Describe(grainId, stateName)} has {bytes.Length} bytes when serialized, and F2 grain storage takes at most "
                    + $"{StoredValue.MaxPayloadBytes}. Split it over several states or grains."
            );
    }

    /// <summary>The state may keep referring to <paramref name="value"/>.</summary>
    public T Decode<T>(ReadOnlyMemory<byte> value, GrainId grainId, string stateName)
    {
        try
        {
            var (kind, payload) = StoredValue.Parse(value);
            return kind == ValueKind.Serialized
                ? serializer.Deserialize<T>(new BinaryData(payload))
                    ?? throw new InvalidDataException("They give null.")
                : CreateDefault<T>();
        }
        catch (Exception exception) when (exception is not OutOfMemoryException)
        {
            throw new InvalidDataException(
                $"The stored bytes of {GrainKey.Describe(grainId, stateName)} cannot be read as {typeof(T)} by {serializer.GetType().Name}. They are unchanged. "
                    + $"Use the serializer that wrote them, and a type that is compatible with theirs. {exception.Message}",
                exception
            );
        }
    }
}
