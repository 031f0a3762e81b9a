using Microsoft.Extensions.Logging;

namespace F2.Orleans.Transport;

/// <summary>A grain service that refuses each call whose sender is a client, to a grain extension too.</summary>
/// <remarks>
/// A client chooses that sender itself, so this is only the second defence, behind <see cref="GatewayGuard"/>. It stops
/// an unmodified client whose gateway has no guard: a silo without the provider, or one that is not yet upgraded.
/// </remarks>
internal abstract class SiloOnlyService(GrainId id, Silo silo, ILoggerFactory loggerFactory)
    : GrainService(id, silo, loggerFactory),
        IIncomingGrainCallFilter
{
    /// <summary>Outside a grain, a silo calls as a client whose key starts with this.</summary>
    private static ReadOnlySpan<byte> HostedClientPrefix => "hosted-"u8;

    public Task Invoke(IIncomingGrainCallContext context)
    {
        if (context.SourceId is not { } sender || IsExternalClient(sender))
        {
            throw GatewayGuard.Refusal();
        }

        return context.Invoke();
    }

    private static bool IsExternalClient(GrainId sender) =>
        sender.IsClient() && !sender.Key.AsSpan().StartsWith(HostedClientPrefix);
}
