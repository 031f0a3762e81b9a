using F2.Orleans.Embedded.State;
using F2.Orleans.Logging;
using F2.Orleans.Messaging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Embedded.Membership;

/// <summary>
/// Decides whether this store may serve beside its peers. Of two that may not serve side by side, one leaves for good,
/// and the other goes on once it has.
/// </summary>
internal sealed class Admission(
    OwnStore self,
    PeerTable peers,
    SiloFailures failures,
    NodeSettings settings,
    ILogger logger
)
{
    private readonly Lock _deciding = new();

    /// <summary>Ends the store's start, one way or the other.</summary>
    /// <exception cref="OrleansConfigurationException">It may not serve.</exception>
    public void AdmitOrThrow()
    {
        lock (_deciding)
        {
            Reconsider();
            var cannotStart = $"F2 grain storage '{settings.Name}' cannot start on {settings.Location}";
            if (self.Refusal is { } refusal)
            {
                throw new OrleansConfigurationException($"{cannotStart}: {refusal}");
            }

            // Such a silo may have this store's dataset, another one, or a copy of its directory.
            if (failures.All.FirstOrDefault(failure => failure is { IsRefusal: true, Store: null }) is { } unasked)
            {
                throw new OrleansConfigurationException(
                    $"{cannotStart} beside a silo that it cannot ask. {unasked}",
                    unasked.Error
                );
            }

            self.Phase = Phase.Running;
        }
    }

    /// <summary>Decides anew, after a peer has come, gone or changed.</summary>
    public void Reconsider()
    {
        lock (_deciding)
        {
            if (self.IsRefusedForGood)
            {
                return;
            }

            var own = self.Status();
            string? firstReason = null;
            var mustLeave = false;
            foreach (var peer in peers.All)
            {
                if (AdmissionRules.Refusal(own, peer, settings.InitialSiloCount) is { } reason)
                {
                    firstReason ??= reason;
                    mustLeave |= AdmissionRules.MustLeave(own, peer);
                }
            }

            self.SetRefusal(firstReason, mustLeave);
            if (mustLeave && self.Phase != Phase.Starting)
            {
                logger.StoppedServing(settings.Name, firstReason!);
            }
        }
    }
}
