using System.Reflection;
using F2.Orleans.Cluster.Transport;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Tests.Support;

/// <summary>Reaches a silo's grain service without the transport, and calls any of its methods.</summary>
internal static class StoreCalls
{
    private const string ServiceType = "sys.svc.user.A4B5BFB6";

    public static MethodInfo[] Methods => typeof(IStoreService).GetMethods();

    public static IStoreService ServiceOn(SiloAddress silo, IServiceProvider caller)
    {
        var address = GrainId.Create(ServiceType, silo.ToParsableString());
        return caller.GetRequiredService<IGrainFactory>().GetGrain<IStoreService>(address);
    }

    /// <summary>Calls a method for the default provider, with the default value for each other argument.</summary>
    public static Task CallAsync(this IStoreService service, MethodInfo method)
    {
        var arguments = method.GetParameters().Select(parameter => parameter.Name == "provider" ? "Default" : null);
        return (Task)method.Invoke(service, BindingFlags.DoNotWrapExceptions, null, [.. arguments], null)!;
    }
}
