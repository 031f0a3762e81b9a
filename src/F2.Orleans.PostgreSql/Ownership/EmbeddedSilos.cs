using F2.Orleans.Listing;
using F2.Orleans.Transport;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// Finds the silos of the cluster that run this provider in the embedded mode, whatever their release.
/// </summary>
internal sealed class EmbeddedSilos(ITransport transport, NodeSettings settings)
{
    /// <summary>Returns one that has answered in time, or null.</summary>
    public async Task<SiloAddress?> FindAsync(CancellationToken stopping)
    {
        var others = transport.Others.ToList();
        var answers = await Task.WhenAll(others.Select(silo => IsEmbeddedAsync(silo, stopping))).ConfigureAwait(false);
        return others.Where((_, index) => answers[index]).FirstOrDefault();
    }

    /// <summary>
    /// Release 0.1.0 knows no greeting. But every embedded silo, and no other, accepts the closing of a listing that it
    /// does not have.
    /// </summary>
    private async Task<bool> IsEmbeddedAsync(SiloAddress silo, CancellationToken stopping)
    {
        var close = new ListRequest(Guid.NewGuid(), ListRequest.Close, Partitions: [], Type: null);
        var asking = AskAsync();

        // Each silo of this mode throws. A silo that is out of reach fails its greetings too, and those are logged.
        await asking.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return asking.IsCompletedSuccessfully;

        async Task AskAsync()
        {
            var calling = new StoreClient(transport.To(silo), settings.Name).ListAsync(close);
            await calling.WaitAsync(settings.CallTimeout, stopping).ConfigureAwait(false);
        }
    }
}
