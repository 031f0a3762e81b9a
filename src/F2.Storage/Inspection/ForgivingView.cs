using F2.Storage.Io;

namespace F2.Storage.Inspection;

/// <summary>Reads zeros where a file is missing, short or unreadable. Zeros fail every checksum, so all of those become damage, which can be passed.</summary>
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
                var stored = (int)Math.Clamp((file?.Length ?? 0) - offset, 0, length);
                var read = stored == 0 ? 0 : await file!.ReadAsync(offset, buffer, length).ConfigureAwait(false);
                return read < stored ? read : Clear(buffer, read, length);
            }
            catch (IOException)
            {
                // A short read makes the caller ask for the rest, so a bad sector costs only its own block.
                var inFirstBlock = Disk.BlockBytes - (int)(offset % Disk.BlockBytes);
                return length > inFirstBlock
                    ? await ReadAsync(offset, buffer, inFirstBlock).ConfigureAwait(false)
                    : Clear(buffer, 0, length);
            }
        }

        public void Write(long offset, ReadOnlySpan<byte> data) => throw new NotSupportedException();

        public void Sync() => throw new NotSupportedException();

        public void Dispose() => file?.Dispose();

        private static unsafe int Clear(nint buffer, int from, int length)
        {
            new Span<byte>((void*)buffer, length)[from..].Clear();
            return length;
        }
    }
}
