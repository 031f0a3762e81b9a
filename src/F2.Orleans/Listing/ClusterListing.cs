using System.Diagnostics;
using System.Runtime.CompilerServices;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Listing;

/// <summary>
/// One listing of the whole cluster. It asks the silos one after the other, each for the partitions that it serves at
/// its turn and that no earlier one has listed.
/// </summary>
internal sealed class ClusterListing(
    IOwnership ownership,
    IDiagnosis diagnosis,
    RepeatableCalls<IListCalls> silos,
    NodeSettings settings,
    GrainType? type
)
{
    private readonly HashSet<int> _remaining = [.. Enumerable.Range(0, GrainKey.PartitionCount)];

    // A damaged store lists what it can, so its error is thrown after all else.
    private Exception? _damage;
    private F2UnavailableException? _lastUnanswered;

    public async IAsyncEnumerable<F2StoredState> RunAsync([EnumeratorCancellation] CancellationToken cancellationToken)
    {
        var sinceProgress = Stopwatch.StartNew();
        while (_remaining.Count > 0)
        {
            var next = ownership.NextChange;
            var remainingBefore = _remaining.Count;
            ownership.ThrowIfStopped();
            foreach (var silo in OwnersOfRemaining())
            {
                await foreach (var state in ListAsync(silo, cancellationToken).ConfigureAwait(false))
                {
                    yield return state;
                }
            }

            if (_remaining.Count < remainingBefore)
            {
                sinceProgress.Restart();
                continue;
            }

            if (sinceProgress.Elapsed >= settings.OwnerWaitTimeout)
            {
                throw Incomplete(DescribeRemaining());
            }

            await ownership.WaitForChangeAsync(next, cancellationToken).ConfigureAwait(false);
        }

        if (_damage is not null)
        {
            throw _damage;
        }
    }

    private static F2StoredState StateOf(ListedState listed) =>
        new(listed.Key.Span, new F2Version(listed.Version), listed.SizeBytes, listed.Deadline);

    private List<SiloAddress> OwnersOfRemaining() =>
        [
            .. _remaining
                .Select(partition => ownership.OwnerOf(partition)?.Silo.Address)
                .OfType<SiloAddress>()
                .Distinct(),
        ];

    /// <summary>
    /// Lists nothing if the silo does not give its first page. Its partitions then remain for another turn.
    /// </summary>
    private async IAsyncEnumerable<F2StoredState> ListAsync(
        SiloAddress silo,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var request = new ListRequest(
            Guid.NewGuid(),
            0,
            [.. _remaining],
            type?.AsSpan().ToArray(),
            settings.MaxMessageBytes
        );
        try
        {
            var page = await AskAsync(silo, request, cancellationToken).ConfigureAwait(false);
            while (page is not null)
            {
                // A silo of an earlier release takes the provider's own records for states.
                foreach (var listed in page.States.Where(listed => !OwnKeys.Contains(listed.Key.Span)))
                {
                    cancellationToken.ThrowIfCancellationRequested();
                    yield return StateOf(listed);
                }

                _remaining.ExceptWith(page.Partitions);
                _damage ??= page.Failure;
                if (page.IsLast)
                {
                    break;
                }

                request = request with { Sequence = request.Sequence + 1 };
                page = await AskAsync(silo, request, cancellationToken).ConfigureAwait(false);
                if (page is null)
                {
                    var minutes = ListCursor.Patience.TotalMinutes;
                    throw Incomplete($"silo {silo} went away, or was not asked for more within {minutes} minutes.");
                }
            }
        }
        finally
        {
            // If this is lost, the cursor ends by itself.
            var close = request with { Sequence = ListRequest.Close };
            silos.AskAsync(silo, calls => calls.ListAsync(close), CancellationToken.None).Ignore();
        }
    }

    private async Task<ListPage?> AskAsync(SiloAddress silo, ListRequest request, CancellationToken cancellationToken)
    {
        try
        {
            return await silos
                .AskAsync(silo, calls => calls.ListAsync(request), cancellationToken)
                .ConfigureAwait(false);
        }
        catch (F2UnavailableException exception)
        {
            _lastUnanswered = exception;
            return null;
        }
    }

    private string DescribeRemaining()
    {
        var outages = _remaining.Select(diagnosis.OutageOf).ToList();
        if (outages[0].Owner is null)
        {
            return $"there is no dataset yet. {outages[0].Advice}";
        }

        var owners = string.Join(" and ", outages.Select(outage => outage.Owner).Distinct());
        return $"{owners} did not answer for {_remaining.Count} partitions. {outages[0].Advice}";
    }

    private F2UnavailableException Incomplete(string reason)
    {
        var unanswered = _lastUnanswered is null ? "" : $" {_lastUnanswered.Message}";
        return new F2UnavailableException(
            $"F2 grain storage '{settings.Name}' could not list every state, because {reason}{unanswered} "
                + "List again when all silos are up.",
            _lastUnanswered
        );
    }
}
