using System.Runtime.CompilerServices;
using F2.Orleans.Records;

namespace F2.Orleans.Expiry;

/// <summary>Leaves expired states out of a listing. As a read does, it removes them, so that none comes back.</summary>
internal sealed class UnexpiredListing(ExpiringRecords records, DatasetClock clock)
{
    private const int RemovalsAtOnce = 256;

    public async IAsyncEnumerable<F2StoredState> FilterAsync(
        IAsyncEnumerable<F2StoredState> states,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        List<F2StoredState> expired = [];
        await foreach (var state in states.ConfigureAwait(false))
        {
            var deadline = state.ExpiresAt?.ToUnixTimeMilliseconds();
            if (
                deadline is null
                || !await clock.HasPassedAsync(deadline.Value, cancellationToken).ConfigureAwait(false)
            )
            {
                yield return state;
                continue;
            }

            expired.Add(state);
            if (expired.Count < RemovalsAtOnce)
            {
                continue;
            }

            foreach (var renewed in await ReadAgainAsync(expired, cancellationToken).ConfigureAwait(false))
            {
                yield return renewed;
            }

            expired.Clear();
        }

        foreach (var renewed in await ReadAgainAsync(expired, cancellationToken).ConfigureAwait(false))
        {
            yield return renewed;
        }
    }

    /// <summary>Removes those that are still expired, and returns those that have been written again.</summary>
    private async Task<List<F2StoredState>> ReadAgainAsync(
        List<F2StoredState> states,
        CancellationToken cancellationToken
    )
    {
        var current = await Task.WhenAll(states.Select(ReadAsync)).ConfigureAwait(false);
        return [.. current.OfType<F2StoredState>()];

        async Task<F2StoredState?> ReadAsync(F2StoredState state)
        {
            var key = GrainKey.Encode(state.GrainId, state.StateName);
            var found = await records.ReadAsync(key, cancellationToken).ConfigureAwait(false);
            if (!found.Version.Exists || StoredValue.IsCleared(found.Value))
            {
                return null;
            }

            var sizeBytes = StoredValue.Parse(found.Value).Payload.Length;
            return new F2StoredState(key, found.Version, sizeBytes, StoredValue.DeadlineOf(found.Value.Span));
        }
    }
}
