using System.Buffers;
using Orleans.Serialization;
using Orleans.Serialization.Buffers;
using Orleans.Serialization.Codecs;
using Orleans.Serialization.WireProtocol;

namespace F2.Orleans.Hosting;

/// <summary>
/// Writes an exception so that every caller can read its message, whichever assemblies that caller has. The format is
/// that of Orleans' <see cref="ExceptionCodec"/>, which reads it. Only the type's name differs: it has no assembly.
/// Orleans throws <see cref="TypeLoadException"/> for an assembly that it cannot load, but for a bare name that it
/// cannot find, it makes an <see cref="UnavailableExceptionFallbackException"/> with the same message.
/// </summary>
internal sealed class PortableExceptionCodec<TException> : IFieldCodec<TException>
    where TException : Exception
{
    private const uint FirstField = 0;
    private const uint NextField = 1;

    public TException ReadValue<TInput>(ref Reader<TInput> reader, Field field) =>
        (TException)reader.Session.CodecProvider.GetCodec<Exception>().ReadValue(ref reader, field)!;

    public void WriteField<TOutput>(
        ref Writer<TOutput> writer,
        uint fieldIdDelta,
        Type? expectedType,
        TException? value
    )
        where TOutput : IBufferWriter<byte>
    {
        if (value is null)
        {
            ReferenceCodec.WriteNullReference(ref writer, fieldIdDelta);
            return;
        }

        Write(ref writer, fieldIdDelta, expectedType, value);
    }

    private static void Write<TOutput>(
        ref Writer<TOutput> writer,
        uint fieldIdDelta,
        Type? expectedType,
        Exception value
    )
        where TOutput : IBufferWriter<byte>
    {
        ReferenceCodec.MarkValueField(writer.Session);
        writer.WriteStartObject(fieldIdDelta, expectedType, typeof(ExceptionCodec));
        StringCodec.WriteField(ref writer, FirstField, NameOf(value));
        StringCodec.WriteField(ref writer, NextField, value.Message);
        StringCodec.WriteField(ref writer, NextField, value.StackTrace);
        WriteCause(ref writer, value.InnerException);
        Int32Codec.WriteField(ref writer, NextField, value.HResult);
        if (value.Data.Count > 0)
        {
            var data = value.Data.Keys.Cast<object>().ToDictionary(key => key, key => value.Data[key]);
            var codec = writer.Session.CodecProvider.GetCodec<Dictionary<object, object?>>();
            codec.WriteField(ref writer, NextField, data.GetType(), data);
        }

        writer.WriteEndObject();
    }

    /// <summary>A cause without a codec, such as a JSON parser's exception, would make the whole reply fail.</summary>
    private static void WriteCause<TOutput>(ref Writer<TOutput> writer, Exception? cause)
        where TOutput : IBufferWriter<byte>
    {
        var codecs = writer.Session.CodecProvider;
        if (cause is not null && codecs.TryGetCodec(cause.GetType()) is null)
        {
            Write(ref writer, NextField, typeof(Exception), cause);
            return;
        }

        codecs.GetCodec<Exception>().WriteField(ref writer, NextField, typeof(Exception), cause);
    }

    private static string NameOf(Exception exception)
    {
        if (exception is F2UnavailableException { IsWrapper: true })
        {
            return ExceptionManifest.WrapperName;
        }

        // A reader refuses a type that it has no codec for, unless its name has the usual ending.
        var type = exception.GetType();
        var isAccepted = type.Name.EndsWith(nameof(Exception), StringComparison.Ordinal) && !type.IsGenericType;
        return (isAccepted ? type : typeof(Exception)).FullName!;
    }
}
