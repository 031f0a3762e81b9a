using System.Globalization;

namespace F2.Benchmarks.Harness;

/// <summary>
/// The traffic of the machine's disks, whoever causes it. A process's own count overstates small writes through the
/// page cache, because Linux charges each for the whole group of pages that it dirties.
/// </summary>
internal static class BlockDevices
{
    private const string Folder = "/sys/block";
    private const int SectorsWrittenField = 6;
    private const int SectorBytes = 512;

    /// <summary>Zero where the system does not tell.</summary>
    public static long BytesWritten()
    {
        if (!Directory.Exists(Folder))
        {
            return 0;
        }

        // Loop devices and logical volumes have no device of their own, and would count the same bytes again.
        var disks = Directory.GetDirectories(Folder).Where(disk => Directory.Exists(Path.Combine(disk, "device")));
        return disks.Sum(BytesWrittenTo);
    }

    private static long BytesWrittenTo(string disk)
    {
        var fields = File.ReadAllText(Path.Combine(disk, "stat")).Split(' ', StringSplitOptions.RemoveEmptyEntries);
        return long.Parse(fields[SectorsWrittenField], CultureInfo.InvariantCulture) * SectorBytes;
    }
}
