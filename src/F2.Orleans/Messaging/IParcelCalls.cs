namespace F2.Orleans.Messaging;

/// <summary>The calls that reach another silo's <see cref="ParcelShelf"/>.</summary>
internal interface IParcelCalls
{
    /// <summary>Returns whether the piece was taken.</summary>
    Task<bool> UploadAsync(ParcelPiece piece);

    /// <summary>Returns null if the parcel is not there.</summary>
    Task<ParcelPiece?> DownloadAsync(PieceRequest request);
}
