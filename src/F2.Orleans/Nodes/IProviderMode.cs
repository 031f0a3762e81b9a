using F2.Orleans.Records;
using F2.Orleans.Transport;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Nodes;

/// <summary>Where a provider keeps its record. One is registered under each provider's name.</summary>
internal interface IProviderMode
{
    F2GrainStorageOptions Options { get; }

    /// <summary>Whether calls are expected to wait for another silo or a server, which may be away.</summary>
    bool WaitsForOthers { get; }

    /// <summary>Whether a write that survives a crash vouches for all of its partition that completed before it.</summary>
    bool KeepsOrderOfWrites { get; }

    /// <summary>Opens the data directory and reads what it remembers, before the silo joins its cluster.</summary>
    Task<INode> OpenAsync(NodeContext context, CancellationToken cancellationToken);
}

/// <summary>What a silo gives to a node of any kind.</summary>
internal sealed record NodeContext(StoreOwner Owner, NodeSettings Settings, ITransport Transport, ILogger Logger);
