using F2.Storage;
using Orleans.Serialization.Serializers;
using Orleans.Storage;

namespace F2.Orleans.Storage;

/// <summary>The stored value of a state: one byte that says what follows, the serializer's bytes, and perhaps a stamp.</summary>
internal sealed class StateCodec(IGrainStorageSerializer serializer, IActivatorProvider activators)
{
    private const byte NullState = 0;
    private const byte SerializedState = 1;
    private const byte Stamped = 0x80;
    private const int StampBytes = 8;
    private const int Overhead = 1 + StampBytes;

    /// <summary>Adds random bytes by which a write that is sent twice can tell its own value from an equal one of another writer.</summary>
    public static byte[] Stamp(byte[] value) => [(byte)(value[0] | Stamped), .. value.AsSpan(1), .. BitConverter.GetBytes(Random.Shared.NextInt64())];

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
        return bytes.Length <= F2Store.MaxValueBytes - Overhead
            ? [SerializedState, .. bytes]
            : throw new ArgumentException(
                $"The {GrainKey.Describe(grainId, stateName)} has {bytes.Length} bytes when serialized, and F2 grain storage takes at most "
                + $"{F2Store.MaxValueBytes - Overhead}. Split it over several states or grains.");
    }

    /// <summary>The state may keep referring to <paramref name="value"/>.</summary>
    public T Decode<T>(ReadOnlyMemory<byte> value, GrainId grainId, string stateName)
    {
        try
        {
            return value.Span[0] switch
            {
                NullState or (NullState | Stamped) => CreateDefault<T>(),
                SerializedState or (SerializedState | Stamped) => serializer.Deserialize<T>(new BinaryData(value[1..^(value.Span[0] < Stamped ? 0 : StampBytes)]))
                    ?? throw new InvalidDataException("They give null."),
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
