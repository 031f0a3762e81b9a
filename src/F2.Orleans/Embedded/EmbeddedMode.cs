using F2.Orleans.Nodes;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded;

/// <summary>The default mode, in which the store in the data directory is the record.</summary>
internal sealed class EmbeddedMode(F2GrainStorageOptions options) : IProviderMode
{
    public F2GrainStorageOptions Options => options;

    public bool WaitsForOthers => options.InitialSiloCount > 1;

    public bool KeepsOrderOfWrites => options.Durability != F2Durability.CheckpointOnly;

    public async Task<INode> OpenAsync(NodeContext context, CancellationToken cancellationToken)
    {
        var store = await OpenStoreAsync(context, cancellationToken).ConfigureAwait(false);
        try
        {
            var node = new EmbeddedNode(store, context.Transport, context.Settings, context.Logger);
            await node.LoadAsync().ConfigureAwait(false);
            return node;
        }
        catch
        {
            await store.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    private async Task<F2Store> OpenStoreAsync(NodeContext context, CancellationToken cancellationToken)
    {
        var storeOptions = options.ToStoreOptions();
        storeOptions.Owner = context.Owner.ToString();
        storeOptions.Logger = context.Logger;
        storeOptions.Name = context.Settings.Name;
        try
        {
            return await F2Store.OpenAsync(storeOptions, cancellationToken).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (StoreOwner.IsOverPostgreSql(exception.ActualOwner))
        {
            throw new F2StorageException(
                F2StorageError.WrongOwner,
                $"The directory '{options.DataDirectory}' belongs to {exception.ActualOwner}. "
                    + "That state is in PostgreSQL, so the embedded mode would miss it. Use the PostgreSQL mode, "
                    + "or go back with 'f2 export --postgres' and 'f2 import' into an empty directory."
            );
        }
    }
}
