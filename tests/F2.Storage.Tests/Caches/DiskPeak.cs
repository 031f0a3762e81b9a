namespace F2.Storage.Tests.Caches;

/// <summary>The most that the files of a simulated disk have taken. They shrink only when one is deleted.</summary>
internal sealed class DiskPeak
{
    private readonly SimulatedDisk _disk;
    private long _bytesBeforeDeletes;

    public DiskPeak(SimulatedDisk disk)
    {
        _disk = disk;
        disk.Before = io =>
        {
            if (io.Kind == IoKind.Delete)
            {
                _bytesBeforeDeletes = Bytes;
            }
        };
    }

    public long Bytes => Math.Max(_bytesBeforeDeletes, _disk.UsedBytes);
}
