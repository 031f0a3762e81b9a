using F2.Orleans.Messaging;
using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <param name="Self">The silo that calls.</param>
/// <param name="Peer">The silo that is called.</param>
/// <param name="Calls">The calls that reach it.</param>
internal sealed record LinkEnds(SiloAddress Self, SiloAddress Peer, IBatchCalls Calls);

/// <summary>Takes calls of any size to one silo, and returns each by the time at which its caller gives up.</summary>
internal sealed class PeerLink
{
    // What a batch takes besides its calls.
    private const int EnvelopeBytes = 1024;

    private readonly SiloAddress _peer;
    private readonly NodeSettings _settings;
    private readonly Action<Exception> _onFailure;
    private readonly BatchSender _batches;
    private readonly ParcelCourier _courier;
    private volatile SiloFailure? _lastFailure;

    public PeerLink(LinkEnds ends, NodeSettings settings, Func<long> nextBatchId, Action<Exception> onFailure)
    {
        _peer = ends.Peer;
        _settings = settings;
        _onFailure = onFailure;
        _batches = new BatchSender(ends.Calls, ends.Self, settings, nextBatchId, NoteFailure);
        _courier = new ParcelCourier(ends.Calls, settings.CallTimeout);
    }

    public SiloFailure? LastFailure => _lastFailure;

    /// <summary>Whether the silo is up, as far as a call can tell that does nothing there.</summary>
    public async ValueTask<bool> IsAnsweringAsync(byte[] key, SiloInfo silo, long giveUpAt)
    {
        if (_batches.HasJustAnswered)
        {
            return true;
        }

        // No partition has this epoch, so the key is not even read.
        var probe = new Operation(OperationKind.Read, key, Epoch: -1);
        var outcome = await SendAsync(probe, silo, giveUpAt).ConfigureAwait(false);
        return outcome.Kind != OutcomeKind.Unanswered;
    }

    /// <param name="operation">The call.</param>
    /// <param name="silo">What is known of the silo now.</param>
    /// <param name="giveUpAt">
    /// The <see cref="SiloClock"/> by which this returns, and after which no change starts.
    /// </param>
    public async Task<Outcome> SendAsync(Operation operation, SiloInfo silo, long giveUpAt)
    {
        var limit = MessageLimit.Between(_settings, silo);
        if (operation.Value is { } value && limit.NeedsParcel(operation.Key.Length, value.Length))
        {
            var sent = await CarryAsync(token => _courier.SendAsync(value, limit, token), giveUpAt)
                .ConfigureAwait(false);
            if (sent is null)
            {
                return Outcome.NotHere;
            }

            operation = operation with { Value = null, Parcel = sent };
        }

        if (limit.Refuse(operation.MessageBytes, EnvelopeBytes) is { } tooLarge)
        {
            return Outcome.FailedWith(tooLarge);
        }

        var outcome = await _batches
            .SendAsync(operation, limit, DeadlineOn(silo, giveUpAt), giveUpAt)
            .ConfigureAwait(false);
        if (outcome.Parcel is not { } parcel)
        {
            return outcome;
        }

        var fetched = await CarryAsync(token => _courier.FetchAsync(parcel, limit, token), giveUpAt)
            .ConfigureAwait(false);
        return fetched is null ? Outcome.Unanswered : outcome with { Value = fetched, Parcel = null };
    }

    /// <summary>The same time on the other silo's clock, or 0 for a silo that knows no deadlines.</summary>
    private long DeadlineOn(SiloInfo silo, long giveUpAt)
    {
        if (silo.Protocol == 0)
        {
            return 0;
        }

        // Timers can fire early, and clocks drift.
        var margin = _settings.CallTimeout / 10;
        return Math.Max(1, SiloClock.After(-margin, giveUpAt) + silo.ClockOffset);
    }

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
            NoteFailure(exception);
            return null;
        }
    }

    private void NoteFailure(Exception exception)
    {
        _lastFailure = new SiloFailure(_peer, Store: null, exception);
        _onFailure(exception);
    }
}
