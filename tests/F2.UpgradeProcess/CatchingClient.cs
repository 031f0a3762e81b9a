using F2.Storage;
using F2.TestClient;

namespace F2.UpgradeProcess;

/// <summary>
/// Makes the failing calls inside a catch clause for the engine's exception. Compiling that clause loads the engine's
/// assembly, which the packages of the release do not do by themselves.
/// </summary>
internal static class CatchingClient
{
    public static async Task RunAsync(string gatewayPort)
    {
        try
        {
            await FailureClient.RunAsync(gatewayPort);
        }
        catch (OrleansException exception) when (exception.InnerException is F2StorageException storage)
        {
            throw new InvalidOperationException($"{storage.Error} was not recorded.", exception);
        }
    }
}
