namespace F2.Orleans.Messaging;

/// <summary>For calls that the other silo carries out only once, however often they come.</summary>
internal static class Retries
{
    private const int Tries = 3;

    /// <summary>Makes a call again if its reply does not come in time. The silo may only be busy.</summary>
    public static async Task<T> OnTimeoutAsync<T>(
        Func<Task<T>> call,
        TimeSpan timeout,
        CancellationToken cancellationToken = default
    )
    {
        for (var tries = 1; tries < Tries; tries++)
        {
            try
            {
                return await call().WaitAsync(timeout, cancellationToken).ConfigureAwait(false);
            }
            catch (TimeoutException)
            {
                // The last try's exception is the one that counts.
            }
        }

        return await call().WaitAsync(timeout, cancellationToken).ConfigureAwait(false);
    }
}
