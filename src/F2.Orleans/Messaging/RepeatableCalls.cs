using System.Diagnostics;

namespace F2.Orleans.Messaging;

/// <summary>Makes calls that do no harm if they are repeated, on this silo or another.</summary>
/// <param name="self">This silo.</param>
/// <param name="local">What answers on this silo.</param>
/// <param name="connect">Gives what answers on another.</param>
/// <param name="settings">The timeouts.</param>
internal sealed class RepeatableCalls<TCalls>(
    SiloAddress self,
    TCalls local,
    Func<SiloAddress, TCalls> connect,
    NodeSettings settings
)
{
    /// <exception cref="F2UnavailableException">The silo did not answer.</exception>
    public async Task<T> AskAsync<T>(SiloAddress silo, Func<TCalls, Task<T>> call, CancellationToken cancellationToken)
    {
        var clock = Stopwatch.StartNew();
        while (true)
        {
            try
            {
                cancellationToken.ThrowIfCancellationRequested();
                if (silo.Equals(self))
                {
                    return await call(local).ConfigureAwait(false);
                }

                return await call(connect(silo))
                    .WaitAsync(settings.CallTimeout, cancellationToken)
                    .ConfigureAwait(false);
            }
            catch (TimeoutException) when (clock.Elapsed < settings.OwnerWaitTimeout)
            {
                // The silo may only be busy.
            }
            catch (Exception exception) when (!cancellationToken.IsCancellationRequested)
            {
                throw new F2UnavailableException(
                    $"F2 grain storage '{settings.Name}' got no answer from silo {silo}: {exception.Message}",
                    exception
                );
            }
        }
    }
}
