using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Embedded;

/// <summary>Logs what an operator should know of the cluster's state, once each time that it becomes true.</summary>
internal sealed class Alerts(OwnStore self, EmbeddedDiagnosis diagnosis, NodeSettings settings, ILogger logger)
{
    private string? _lastConflict;
    private int _lastMemberCount;

    public void LogIfWaitingForDataset()
    {
        if (self.Map is null)
        {
            logger.WaitingForDataset(settings.Name, diagnosis.OfMissingDataset());
        }
    }

    public void LogChanges()
    {
        if (self.Map is not { } map)
        {
            return;
        }

        var conflict = Histories.Describe(map, _ => true);
        if (conflict is not null && conflict != _lastConflict)
        {
            logger.FoundTwoHistories(settings.Name, conflict);
        }

        var memberCount = map.Members().Count();
        if (memberCount > settings.InitialSiloCount && memberCount > _lastMemberCount)
        {
            logger.OutgrewInitialSiloCount(settings.Name, memberCount, settings.InitialSiloCount);
        }

        _lastConflict = conflict;
        _lastMemberCount = memberCount;
    }
}
