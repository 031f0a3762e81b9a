using System.Diagnostics;
using System.Runtime.CompilerServices;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Orleans.Cluster.Listing;

/// <summary>Lists the stores one after the other, each for the partitions that it serves at its turn and that no earlier one has listed.</summary>
internal sealed class ClusterListing(Node node, GrainType? type)
{
    private readonly HashSet<int> _remaining = [.. Enumerable.Range(0, GrainKey.PartitionCount)];
    private Exception? _failure;
    private F2UnavailableException? _lastUnanswered;

    public async IAsyncEnumerable<F2StoredState> RunAsync([EnumeratorCancellation] CancellationToken cancellationToken)
    {
        for (var waiting = Stopwatch.StartNew(); _remaining.Count > 0; )
        {
            var (next, before) = (node.Changed.Next, _remaining.Count);
            node.ThrowIfRefusing();
            foreach (var silo in _remaining.Select(node.SiloOf).OfType<SiloAddress>().Distinct().ToList())
            {
                await foreach (var state in ListAsync(silo, cancellationToken).ConfigureAwait(false))
                {
                    yield return state;
                }
            }

            if (_remaining.Count < before)
            {
                waiting.Restart();
                continue;
            }

            await (
                waiting.Elapsed < node.Settings.OwnerWaitTimeout
                    ? node.WaitForNewsAsync(next, cancellationToken)
                    : throw Incomplete(Owners())
            ).ConfigureAwait(false);
        }

        if (_failure is not null)
        {
            throw _failure;
        }
    }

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
            node.Settings.MaxMessageBytes
        );
        try
        {
            for (var page = await AskAsync(silo, request, cancellationToken).ConfigureAwait(false); page is not null; )
            {
                foreach (var (key, version, sizeBytes) in page.States)
                {
                    cancellationToken.ThrowIfCancellationRequested();
                    var (grainId, stateName) = GrainKey.Decode(key.Span);
                    yield return new F2StoredState(grainId, stateName, ETags.Of(new F2Version(version))!, sizeBytes);
                }

                _remaining.ExceptWith(page.Partitions);
                _failure ??= page.Failure;
                request = request with { Sequence = request.Sequence + 1 };
                page = page.IsLast
                    ? null
                    : await AskAsync(silo, request, cancellationToken).ConfigureAwait(false)
                        ?? throw Incomplete(
                            $"silo {silo} went away, or was not asked for more within {ListServer.Patience.TotalMinutes} minutes."
                        );
            }
        }
        finally
        {
            // If this is lost, the cursor ends by itself.
            _ = AskAsync(silo, request with { Sequence = ListRequest.Close }, CancellationToken.None);
        }
    }

    private async Task<ListPage?> AskAsync(SiloAddress silo, ListRequest request, CancellationToken cancellationToken)
    {
        try
        {
            return await node.AskAsync(
                    silo,
                    () => node.Lister.AnswerAsync(request),
                    service => service.List(node.Name, request),
                    cancellationToken
                )
                .ConfigureAwait(false);
        }
        catch (F2UnavailableException exception)
        {
            _lastUnanswered = request.Sequence == ListRequest.Close ? _lastUnanswered : exception;
            return null;
        }
    }

    private string Owners()
    {
        if (node.Keeper.State.Map is not { } map)
        {
            return $"there is no dataset yet. {node.Diagnosis.OfMissingDataset()}";
        }

        var owners = _remaining.Select(partition => map.Partitions[partition].Owner).Distinct().Select(map.Describe);
        return $"{string.Join(" and ", owners)} did not answer for {_remaining.Count} partitions. {node.Diagnosis.OfPartition(map, _remaining.First())}";
    }

    private F2UnavailableException Incomplete(string reason)
    {
        var unanswered = _lastUnanswered is null ? "" : $" {_lastUnanswered.Message}";
        return new(
            $"F2 grain storage '{node.Name}' could not list every state, because {reason}{unanswered} List again when all silos are up.",
            _lastUnanswered
        );
    }
}
