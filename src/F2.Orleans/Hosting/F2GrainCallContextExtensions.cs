using F2.Orleans.Cluster.Transport;

namespace Orleans;

/// <summary>Lets grain call filters tell the calls of F2 grain storage from those of the application.</summary>
public static class F2GrainCallContextExtensions
{
    /// <summary>
    /// Whether an incoming or outgoing call is one that the stores of a cluster make to each other. Such a call is made
    /// for many grains or for none, so it has no request context, and a filter should pass it on unchanged.
    /// F2 itself refuses it from a client.
    /// </summary>
    public static bool IsF2StorageCall(this IGrainCallContext context)
    {
        ArgumentNullException.ThrowIfNull(context);

        // The request's type decides which method runs. InterfaceType is only a header, which a caller can set freely.
        return context.Request.GetInterfaceType() == typeof(IStoreService);
    }
}
