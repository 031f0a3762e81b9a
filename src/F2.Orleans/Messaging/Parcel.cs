namespace F2.Orleans.Messaging;

/// <summary>
/// Stands in a message for a value that is too large for it. The value travels in pieces, to or from a
/// <see cref="ParcelShelf"/>.
/// </summary>
[GenerateSerializer, Immutable, Alias("f2.parcel")]
internal sealed record Parcel(Guid Id, int Length);

/// <summary>The bytes of a parcel from an offset on.</summary>
[GenerateSerializer, Immutable, Alias("f2.piece")]
internal sealed record ParcelPiece(Parcel Parcel, int Offset, ReadOnlyMemory<byte> Bytes);

/// <summary>Asks for a piece. One for no bytes says that the parcel is no longer needed.</summary>
[GenerateSerializer, Immutable, Alias("f2.piece-request")]
internal sealed record PieceRequest(Parcel Parcel, int Offset, int Length);
