namespace F2.Storage.Tests.Damage;

/// <summary>Damages the files of a store that is not running.</summary>
internal static class Flip
{
    public static void Byte(SimulatedDisk disk, string name, int offset)
    {
        var bytes = disk.Contents(name);
        bytes[offset] ^= (byte)(1 << (offset % 7));
        disk.Replace(name, bytes);
    }

    /// <summary>
    /// Flips a byte at some distance from where a text is stored, in a log rather than the journal if it is in both,
    /// and returns that file's name.
    /// </summary>
    public static string Text(SimulatedDisk disk, string text, int distance = 0)
    {
        var name = disk.Names.First(name => disk.Contents(name).AsSpan().IndexOf(text.Utf8()) >= 0);
        Byte(disk, name, disk.Contents(name).AsSpan().IndexOf(text.Utf8()) + distance);
        return name;
    }
}
