using F2.Orleans.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Embedded.Membership;

/// <summary>Logs the failures of background work, except those that closing the store causes.</summary>
internal sealed class WorkLog(OwnStore self, string provider, ILogger logger)
{
    /// <param name="work">What could not be done, as the rest of a sentence after "could not".</param>
    /// <param name="exception">The cause.</param>
    public void Failed(string work, Exception exception)
    {
        if (!self.IsClosed)
        {
            logger.WorkFailed(provider, work, exception);
        }
    }
}
