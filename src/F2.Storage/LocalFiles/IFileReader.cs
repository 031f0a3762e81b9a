namespace F2.Storage.LocalFiles;

/// <summary>
/// A way to read real files without blocking the caller. Reads that were accepted still complete after disposal.
/// </summary>
internal interface IFileReader : IDisposable
{
    /// <summary>Takes over the lease and ends it with the read, unless this call throws.</summary>
    ValueTask<int> ReadAsync(FileLease file, long offset, nint buffer, int length);
}
