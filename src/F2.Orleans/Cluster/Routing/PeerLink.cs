using F2.Orleans.Cluster.Transport;

namespace F2.Orleans.Cluster.Routing;

/// <summary>Takes calls to one silo, whatever their size, and returns each by the time at which its caller gives up.</summary>
internal sealed class PeerLink
{
    private const int EnvelopeBytes = 1024;

    private readonly NodeSettings _settings;
    private readonly Action<Exception> _onFailure;
    private readonly BatchSender _batches;
    private readonly ParcelCourier _courier;
    private volatile SiloFailure? _lastFailure;

    public PeerLink(
        ITransport transport,
        SiloAddress silo,
        NodeSettings settings,
        Func<long> nextBatchId,
        Action<Exception> onFailure
    )
    {
        var service = transport.To(silo);
        _settings = settings;
        _onFailure = exception =>
        {
            _lastFailure = new SiloFailure(silo, Store: null, exception);
            onFailure(exception);
        };
        _batches = new BatchSender(service, transport.Self, settings, nextBatchId, _onFailure);
        _courier = new ParcelCourier(service, settings);
    }

    /// <summary>The last failure on this link, if it came after a reading of the <see cref="SiloClock"/>.</summary>
    public SiloFailure? FailureSince(long time) => _lastFailure is { } failure && failure.At >= time ? failure : null;

    /// <summary>Whether the silo is up, as far as a call can tell that does nothing there.</summary>
    public async ValueTask<bool> IsAnsweringAsync(byte[] key, Peer peer, long giveUpAt)
    {
        if (_batches.HasJustAnswered)
        {
            return true;
        }

        // No partition has this epoch, so the key is not even read.
        var probe = new Operation(OperationKind.Read, key, Epoch: -1);
        return (await SendAsync(probe, peer, giveUpAt).ConfigureAwait(false)).Kind != OutcomeKind.Unanswered;
    }

    /// <param name="operation">The call.</param>
    /// <param name="peer">The silo's last status.</param>
    /// <param name="giveUpAt">The <see cref="SiloClock"/> by which this returns, and after which the silo starts no change.</param>
    public async Task<Outcome> SendAsync(Operation operation, Peer peer, long giveUpAt)
    {
        var limit = MessageLimit.Between(_settings, peer.Status);
        if (operation.Value is { } value && limit.NeedsParcel(operation.Key.Length, value.Length))
        {
            if (
                await CarryAsync(token => _courier.SendAsync(value, limit, token), giveUpAt).ConfigureAwait(false)
                is not { } sent
            )
            {
                return new Outcome(OutcomeKind.NotHere);
            }

            operation = operation with { Value = null, Parcel = sent };
        }

        if (limit.Refuse(operation.MessageBytes, EnvelopeBytes) is { } tooLarge)
        {
            return new Outcome(OutcomeKind.Failed, Failure: tooLarge);
        }

        var outcome = await _batches
            .SendAsync(operation, limit, DeadlineOn(peer, giveUpAt), giveUpAt)
            .ConfigureAwait(false);
        if (outcome.Parcel is not { } parcel)
        {
            return outcome;
        }

        var fetched = await CarryAsync(token => _courier.FetchAsync(parcel, limit, token), giveUpAt)
            .ConfigureAwait(false);
        return fetched is null ? new Outcome(OutcomeKind.Unanswered) : outcome with { Value = fetched, Parcel = null };
    }

    /// <summary>The same time on the silo's clock, less a margin for timers that fire early and clocks that drift.</summary>
    private long DeadlineOn(Peer peer, long giveUpAt) =>
        peer.Status.Protocol == 0
            ? 0
            : Math.Max(1, SiloClock.After(-_settings.CallTimeout / 10, giveUpAt) + peer.ClockOffset);

    /// <summary>Returns null if the parcel does not get through in time.</summary>
    private async Task<T?> CarryAsync<T>(Func<CancellationToken, Task<T?>> carry, long giveUpAt)
        where T : class
    {
        using var timeout = new CancellationTokenSource(SiloClock.Until(giveUpAt));
        try
        {
            return await carry(timeout.Token).ConfigureAwait(false);
        }
        catch (OperationCanceledException) when (timeout.IsCancellationRequested)
        {
            return null;
        }
        catch (Exception exception)
        {
            _onFailure(exception);
            return null;
        }
    }
}
