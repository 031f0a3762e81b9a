using System.Buffers;
using F2.Orleans.Cluster.Transport;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Configuration;
using Orleans.Serialization.Buffers;
using Orleans.Serialization.Codecs;
using Orleans.Serialization.Configuration;
using Orleans.Serialization.Invocation;
using Orleans.Serialization.WireProtocol;

namespace F2.Orleans.Transport;

/// <summary>Makes this silo's gateway refuse every call to a store, whichever silo it is addressed to.</summary>
/// <remarks>
/// No part of a message shows that a client sent it. The gateway puts its own address in as the sending silo, and keeps
/// the sending grain, the request context and the arguments that the client chose. What a client cannot choose is the
/// connection, and a request is deserialized by the loop that reads its connection. So the gateway's connections are
/// marked, and a request for a store fails to deserialize there. Orleans logs that failure and sends it to the client.
/// </remarks>
internal static class GatewayGuard
{
    private static readonly AsyncLocal<bool> IsClientConnection = new();

    public static void AddTo(IServiceCollection services)
    {
        services.Configure<SiloConnectionOptions>(MarkClientConnections);
        services.PostConfigure<TypeManifestOptions>(GuardRequestCodecs);
    }

    public static UnauthorizedAccessException Refusal() =>
        new(
            "F2 grain storage answers only the silos of its cluster, and this call came from a client. "
                + "Call a grain, which can use F2GrainStorage on its silo."
        );

    private static void MarkClientConnections(SiloConnectionOptions options)
    {
        options.ConfigureGatewayInboundConnection(builder =>
            builder.Use(next =>
                async connection =>
                {
                    IsClientConnection.Value = true;
                    await next(connection).ConfigureAwait(false);
                }
            )
        );
    }

    /// <summary>Orleans generates a request type and a codec for each method, so a new method is guarded too.</summary>
    private static void GuardRequestCodecs(TypeManifestOptions manifest)
    {
        foreach (var codec in typeof(IStoreService).Assembly.GetTypes())
        {
            if (RequestTypeOf(codec) is { } request)
            {
                // A field codec takes precedence over the generated serializer of the same type.
                manifest.AddFieldCodec(typeof(GuardedCodec<,>).MakeGenericType(request, codec));
            }
        }
    }

    private static Type? RequestTypeOf(Type codec) =>
        codec
            .GetInterfaces()
            .Where(contract => contract.IsGenericType && contract.GetGenericTypeDefinition() == typeof(IFieldCodec<>))
            .Select(contract => contract.GenericTypeArguments[0])
            .FirstOrDefault(value => value.IsAssignableTo(typeof(IInvokable)));

    private sealed class GuardedCodec<TRequest, TCodec>(IServiceProvider services) : IFieldCodec<TRequest>
        where TCodec : IFieldCodec<TRequest>
    {
        private readonly TCodec _generated = ActivatorUtilities.CreateInstance<TCodec>(services);

        public TRequest ReadValue<TInput>(ref Reader<TInput> reader, Field field)
        {
            if (IsClientConnection.Value)
            {
                throw Refusal();
            }

            return _generated.ReadValue(ref reader, field)!;
        }

        public void WriteField<TOutput>(
            ref Writer<TOutput> writer,
            uint fieldIdDelta,
            Type? expectedType,
            TRequest? value
        )
            where TOutput : IBufferWriter<byte>
        {
            _generated.WriteField(ref writer, fieldIdDelta, expectedType, value);
        }
    }
}
