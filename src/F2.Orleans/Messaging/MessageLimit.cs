namespace F2.Orleans.Messaging;

/// <summary>
/// What fits in a message between two silos. Orleans answers a message above its limit by closing the connection,
/// which fails every other call on it too.
/// </summary>
/// <param name="MessageBytes">The lower of the two silos' limits.</param>
/// <param name="HasParcels">Whether the other silo can send and take values in pieces.</param>
internal readonly record struct MessageLimit(int MessageBytes, bool HasParcels)
{
    /// <summary>More than the serializer adds to the key and value of a call or record.</summary>
    private const int ItemBytes = 64;

    // A longer message would hold up the calls behind it.
    private const int MaxPayloadBytes = 4 << 20;

    /// <summary>
    /// The keys and values that a message should carry. The other half is for a status or a long key.
    /// </summary>
    public int PayloadBytes => Math.Min(MessageBytes / 2, MaxPayloadBytes);

    public static MessageLimit Between(NodeSettings settings, SiloInfo other)
    {
        if (other.Protocol == 0)
        {
            // Such a silo does not tell its limit, which is most likely the same as this one's.
            return new MessageLimit(settings.MaxMessageBytes, HasParcels: false);
        }

        return new MessageLimit(Math.Min(settings.MaxMessageBytes, other.MaxMessageBytes), HasParcels: true);
    }

    public static int BytesOf(int keyBytes, int valueBytes) => ItemBytes + keyBytes + valueBytes;

    public bool NeedsParcel(int keyBytes, int valueBytes) =>
        HasParcels && valueBytes > 0 && BytesOf(keyBytes, valueBytes) > PayloadBytes;

    /// <summary>Returns an error if an item does not fit even in a message of its own.</summary>
    /// <param name="itemBytes">The item, without a value that goes as a parcel.</param>
    /// <param name="envelopeBytes">The rest of the message.</param>
    public F2UnavailableException? Refuse(int itemBytes, int envelopeBytes)
    {
        if (itemBytes <= PayloadBytes || itemBytes <= MessageBytes - envelopeBytes)
        {
            return null;
        }

        var cure = HasParcels ? "Raise it to 128 KiB or more" : "Finish the upgrade of F2, or raise it";
        return new F2UnavailableException(
            $"F2 grain storage cannot send {itemBytes} bytes of one state to another silo, because Orleans' "
                + $"MaxMessageBodySize is {MessageBytes}. {cure} on all silos. Nothing was changed."
        );
    }
}
