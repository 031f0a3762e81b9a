using F2.Orleans.Nodes;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Hosting;

/// <summary>Says which provider's store has the silo's reminders.</summary>
internal sealed record ReminderChoice(string Provider);

/// <summary>Stops a silo whose reminders have no store, or one that could lose them.</summary>
internal sealed class ReminderValidator(ReminderChoice choice, IServiceProvider services) : IConfigurationValidator
{
    public void ValidateConfiguration()
    {
        if (services.GetKeyedService<IProviderMode>(choice.Provider) is not { } mode)
        {
            throw new OrleansConfigurationException(
                $"F2 reminders are to be kept in the F2 grain storage '{choice.Provider}', which this silo lacks. "
                    + "Add it with AddF2GrainStorage, or name the provider to use."
            );
        }

        // A checkpoint alone may have a node's link without the node, and the reminders in it would be lost.
        if (!mode.KeepsOrderOfWrites)
        {
            throw new OrleansConfigurationException(
                $"F2 reminders need a journal, and F2 grain storage '{choice.Provider}' has none. "
                    + $"Set its Durability to {F2Durability.Synced} or {F2Durability.Interval}."
            );
        }
    }
}
