namespace F2.Orleans.Messaging;

/// <summary>
/// The large values that other silos are sending to this one or fetching from it. A parcel that is missing only costs
/// its caller another try, so the ones that nobody comes for are dropped.
/// </summary>
internal sealed class ParcelShelf(TimeSpan patience)
{
    private readonly Dictionary<Guid, Entry> _parcels = [];

    public int Count
    {
        get
        {
            lock (_parcels)
            {
                return _parcels.Count;
            }
        }
    }

    /// <summary>Keeps a value for another silo to fetch.</summary>
    public Parcel Offer(ReadOnlyMemory<byte> value)
    {
        var parcel = new Parcel(Guid.NewGuid(), value.Length);
        lock (_parcels)
        {
            _parcels[parcel.Id] = new Entry { Outgoing = value };
        }

        return parcel;
    }

    /// <summary>Returns null if the parcel is not here.</summary>
    public ParcelPiece? Read(PieceRequest request)
    {
        lock (_parcels)
        {
            if (request.Length == 0)
            {
                _parcels.Remove(request.Parcel.Id);
            }

            if (!_parcels.TryGetValue(request.Parcel.Id, out var entry))
            {
                return null;
            }

            entry.UsedAt = SiloClock.Now;
            return new ParcelPiece(
                request.Parcel,
                request.Offset,
                entry.Outgoing.Slice(request.Offset, request.Length)
            );
        }
    }

    /// <summary>
    /// Takes pieces in order, and each any number of times. Returns false if an earlier one is missing.
    /// </summary>
    public bool Write(ParcelPiece piece)
    {
        lock (_parcels)
        {
            if (piece.Offset == 0 && !_parcels.ContainsKey(piece.Parcel.Id))
            {
                _parcels[piece.Parcel.Id] = new Entry { Incoming = new byte[piece.Parcel.Length] };
            }

            if (!_parcels.TryGetValue(piece.Parcel.Id, out var entry) || piece.Offset > entry.ReceivedBytes)
            {
                return false;
            }

            piece.Bytes.CopyTo(entry.Incoming.AsMemory(piece.Offset));
            entry.ReceivedBytes = Math.Max(entry.ReceivedBytes, piece.Offset + piece.Bytes.Length);
            entry.UsedAt = SiloClock.Now;
            return true;
        }
    }

    /// <summary>Removes a parcel that was sent here. Returns its value, or null if that is not whole.</summary>
    public byte[]? Take(Parcel parcel)
    {
        lock (_parcels)
        {
            return _parcels.Remove(parcel.Id, out var entry) && entry.ReceivedBytes == parcel.Length
                ? entry.Incoming
                : null;
        }
    }

    public void DropUnused()
    {
        lock (_parcels)
        {
            foreach (var (id, entry) in _parcels)
            {
                if (SiloClock.Now > SiloClock.After(patience, entry.UsedAt))
                {
                    _parcels.Remove(id);
                }
            }
        }
    }

    private sealed class Entry
    {
        public ReadOnlyMemory<byte> Outgoing { get; init; }

        public byte[]? Incoming { get; init; }

        public int ReceivedBytes { get; set; }

        public long UsedAt { get; set; } = SiloClock.Now;
    }
}
