using Orleans.Serialization.Serializers;
using Orleans.Storage;

namespace F2.Orleans.Records;

/// <summary>Turns a state into its <see cref="StoredValue"/> and back.</summary>
internal sealed class StateCodec(IGrainStorageSerializer serializer, IActivatorProvider activators)
{
    public T CreateDefault<T>()
    {
        // Orleans' activators cannot create strings or arrays, whose default state is empty.
        if (typeof(T) == typeof(string))
        {
            return (T)(object)"";
        }

        if (typeof(T).IsSZArray)
        {
            return (T)(object)Array.CreateInstanceFromArrayType(typeof(T), 0);
        }

        return activators.GetActivator<T>().Create();
    }

    public byte[] Encode<T>(T state, GrainId grainId, string stateName)
    {
        if (state is null)
        {
            return StoredValue.Of(ValueKind.NullState);
        }

        var bytes = serializer.Serialize(state).ToMemory().Span;
        if (bytes.Length > StoredValue.MaxPayloadBytes)
        {
            throw new ArgumentException(
                $"The {GrainKey.Describe(grainId, stateName)} has {bytes.Length} bytes when serialized, "
                    + $"and F2 grain storage takes at most {StoredValue.MaxPayloadBytes}. "
                    + "Split it over several states or grains."
            );
        }

        return StoredValue.Of(ValueKind.Serialized, bytes);
    }

    /// <summary>The state may keep referring to <paramref name="value"/>.</summary>
    public T Decode<T>(ReadOnlyMemory<byte> value, GrainId grainId, string stateName)
    {
        try
        {
            var (kind, payload) = StoredValue.Parse(value);
            if (kind != ValueKind.Serialized)
            {
                return CreateDefault<T>();
            }

            var state = serializer.Deserialize<T>(new BinaryData(payload));
            if (state is null)
            {
                throw new InvalidDataException("They give null.");
            }

            return state;
        }
        catch (Exception exception) when (exception is not OutOfMemoryException)
        {
            throw new InvalidDataException(
                $"The stored bytes of {GrainKey.Describe(grainId, stateName)} cannot be read as {typeof(T)} "
                    + $"by {serializer.GetType().Name}. They are unchanged. "
                    + "Use the serializer that wrote them, and a type that is compatible with theirs. "
                    + $"{exception.Message}",
                exception
            );
        }
    }
}
