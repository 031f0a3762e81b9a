using System.Diagnostics.CodeAnalysis;

namespace F2.Orleans.Messaging;

/// <summary>Carries large values to and from one silo's <see cref="ParcelShelf"/>, a piece at a time.</summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore holds no handle, and disposing it would strand its waiters."
)]
internal sealed class ParcelCourier(IParcelCalls silo, TimeSpan callTimeout)
{
    // More at once would only queue on the one connection, until they and all other calls time out.
    private const int MaxParcelsAtOnce = 2;

    private readonly SemaphoreSlim _turn = new(MaxParcelsAtOnce);

    /// <summary>Returns null if the silo has dropped the first pieces.</summary>
    public async Task<Parcel?> SendAsync(
        ReadOnlyMemory<byte> value,
        MessageLimit limit,
        CancellationToken cancellationToken
    )
    {
        var parcel = new Parcel(Guid.NewGuid(), value.Length);
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            foreach (var (offset, length) in Pieces(parcel, limit))
            {
                var piece = new ParcelPiece(parcel, offset, value.Slice(offset, length));
                var wasTaken = await CallAsync(() => silo.UploadAsync(piece), cancellationToken).ConfigureAwait(false);
                if (!wasTaken)
                {
                    return null;
                }
            }

            return parcel;
        }
        finally
        {
            _turn.Release();
        }
    }

    /// <summary>Returns null if the silo has dropped the parcel.</summary>
    public async Task<byte[]?> FetchAsync(Parcel parcel, MessageLimit limit, CancellationToken cancellationToken)
    {
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            var value = new byte[parcel.Length];
            foreach (var (offset, length) in Pieces(parcel, limit))
            {
                var request = new PieceRequest(parcel, offset, length);
                var piece = await CallAsync(() => silo.DownloadAsync(request), cancellationToken).ConfigureAwait(false);
                if (piece is null)
                {
                    return null;
                }

                piece.Bytes.CopyTo(value.AsMemory(offset));
            }

            return value;
        }
        finally
        {
            _turn.Release();

            // A request for no bytes drops the parcel. If it is lost, the shelf drops the parcel later by itself.
            silo.DownloadAsync(new PieceRequest(parcel, Offset: 0, Length: 0)).Ignore();
        }
    }

    private static IEnumerable<(int Offset, int Length)> Pieces(Parcel parcel, MessageLimit limit)
    {
        for (var offset = 0; offset < parcel.Length; offset += limit.PayloadBytes)
        {
            yield return (offset, Math.Min(limit.PayloadBytes, parcel.Length - offset));
        }
    }

    private Task<T> CallAsync<T>(Func<Task<T>> call, CancellationToken cancellationToken) =>
        Retries.OnTimeoutAsync(call, callTimeout, cancellationToken);
}
