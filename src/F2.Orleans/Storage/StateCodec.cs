using F2.Storage;
using Orleans.Serialization.Serializers;
using Orleans.Storage;

namespace F2.Orleans.Storage;

/// <summary>The stored value of a state: one byte that says what follows, and the serializer's bytes.</summary>
internal sealed class StateCodec(IGrainStorageSerializer serializer, IActivatorProvider activators)
{
    private const byte NullState = 0;
    private const byte SerializedState = 1;

    /// <summary>Orleans' activators cannot create strings or arrays, whose default state is empty.</summary>
    public T CreateDefault<T>() =>
        typeof(T) == typeof(string) ? (T)(object)""
        : typeof(T).IsSZArray ? (T)(object)Array.CreateInstanceFromArrayType(typeof(T), 0)
        : activators.GetActivator<T>().Create();

    public byte[] Encode<T>(T state, GrainId grainId, string stateName)
    {
        if (state is null)
        {
            return [NullState];
        }

        var bytes = serializer.Serialize(state).ToMemory().Span;
        return bytes.Length < F2Store.MaxValueBytes
            ? [SerializedState, .. bytes]
            : throw new ArgumentException(
                $"The {GrainKey.Describe(grainId, stateName)} has {bytes.Length} bytes when serialized, and F2 grain storage takes at most "
                + $"{F2Store.MaxValueBytes - 1}. Split it over several states or grains.");
    }

    /// <summary>The state may keep referring to <paramref name="value"/>.</summary>
    public T Decode<T>(ReadOnlyMemory<byte> value, GrainId grainId, string stateName)
    {
        try
        {
            return value.Span switch
            {
                [NullState] => CreateDefault<T>(),
                [SerializedState, ..] => serializer.Deserialize<T>(new BinaryData(value[1..])) ?? throw new InvalidDataException("They give null."),
                _ => throw new InvalidDataException("They are not in a form that this release knows."),
            };
        }
        catch (Exception exception) when (exception is not OutOfMemoryException)
        {
            throw new InvalidDataException(
                $"The stored bytes of {GrainKey.Describe(grainId, stateName)} cannot be read as {typeof(T)} by {serializer.GetType().Name}. They are unchanged. "
                + $"Use the serializer that wrote them, and a type that is compatible with theirs. {exception.Message}",
                exception);
        }
    }
}
