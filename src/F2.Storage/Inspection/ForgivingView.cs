using F2.Storage.Io;

namespace F2.Storage.Inspection;

/// <summary>
/// Reads zeros where a file is missing, short or unreadable. Zeros fail every checksum, so each of those faults looks
/// like a damaged stretch of a log, which a scan can skip.
/// </summary>
internal sealed class ForgivingView(IFileSystem files) : FileSystemView(files)
{
    public override IFile Open(string name, bool create)
    {
        try
        {
            return new ForgivingFile(name, base.Open(name, create));
        }
        catch (FileNotFoundException)
        {
            return new ForgivingFile(name, null);
        }
    }

    private sealed class ForgivingFile(string name, IFile? file) : IFile
    {
        public string Name => name;

        public long Length => long.MaxValue;

        public async ValueTask<int> ReadAsync(long offset, nint buffer, int length)
        {
            try
            {
                var storedBytes = (int)Math.Clamp((file?.Length ?? 0) - offset, 0, length);
                if (storedBytes == 0)
                {
                    return FillWithZeros(buffer, from: 0, length);
                }

                var readBytes = await file!.ReadAsync(offset, buffer, length).ConfigureAwait(false);
                if (readBytes < storedBytes)
                {
                    // The file has more, and the caller will ask for it.
                    return readBytes;
                }

                return FillWithZeros(buffer, from: readBytes, length);
            }
            catch (IOException)
            {
                // Try the first block alone. The caller then asks for the rest, so a bad sector costs only its block.
                var bytesInFirstBlock = Disk.BlockBytes - (int)(offset % Disk.BlockBytes);
                if (length > bytesInFirstBlock)
                {
                    return await ReadAsync(offset, buffer, bytesInFirstBlock).ConfigureAwait(false);
                }

                return FillWithZeros(buffer, from: 0, length);
            }
        }

        public void Write(long offset, ReadOnlySpan<byte> data) => throw new NotSupportedException();

        public void Sync() => throw new NotSupportedException();

        public void Dispose() => file?.Dispose();

        /// <summary>Clears the rest of the buffer, and returns its whole length as the bytes read.</summary>
        private static unsafe int FillWithZeros(nint buffer, int from, int length)
        {
            new Span<byte>((void*)buffer, length)[from..].Clear();
            return length;
        }
    }
}
