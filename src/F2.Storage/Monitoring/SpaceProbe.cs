using F2.Storage.Io;

namespace F2.Storage.Monitoring;

/// <summary>Tells whether a disk that refused a write is still full. It tries for itself, because a store that is reported as full may get no more writes.</summary>
internal sealed class SpaceProbe(Disk disk, long bytes)
{
    private const string Name = "probe.next";
    private const int BufferBytes = 64 << 10;

    private readonly Lock _probing = new();

    /// <summary>The error that a write gets, or null if there is room.</summary>
    public Task<F2StorageException?> CheckAsync() => !disk.WasFull ? Task.FromResult<F2StorageException?>(null) : disk.RunAsync(Probe);

    private F2StorageException? Probe()
    {
        using var scope = _probing.EnterScope();
        try
        {
            using var file = disk.Create(Name);
            using var buffer = disk.NewWriteBuffer(BufferBytes);
            Random.Shared.NextBytes(buffer.Span);
            for (var offset = 0L; offset < bytes; offset += BufferBytes)
            {
                disk.Write(file, offset, buffer.Span);
            }

            disk.WasFull = false;
            return null;
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            return exception;
        }
        finally
        {
            disk.Delete(Name);
        }
    }
}
