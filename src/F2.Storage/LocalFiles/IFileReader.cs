namespace F2.Storage.LocalFiles;

/// <summary>A way to read real files without blocking the caller. Reads that it accepted complete even after it is disposed.</summary>
internal interface IFileReader : IDisposable
{
    /// <summary>Takes over the lease and ends it with the read, unless this call throws.</summary>
    ValueTask<int> ReadAsync(FileLease file, long offset, nint buffer, int length);
}
