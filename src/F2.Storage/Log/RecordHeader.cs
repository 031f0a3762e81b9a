using System.Runtime.InteropServices;

namespace F2.Storage.Log;

/// <summary>
/// The start of a record, laid out alike in memory and in the files of all logs. The key follows, then the value, then
/// zeros to a multiple of 8, then the slack: unused bytes into which the value can grow.
/// </summary>
/// <remarks>
/// Nothing in a record says which layout it has, so a longer header would make every stored record read as damaged.
/// See "Add a field to a record" in CONTRIBUTING.md.
/// </remarks>
[StructLayout(LayoutKind.Sequential)]
internal struct RecordHeader
{
    /// <summary>The size of this struct, which must be a multiple of 8.</summary>
    public const int Bytes = 32;

    /// <summary>
    /// In a file, the checksum of the other fields and the key. In a log's memory, the lock and seal bits. It must stay
    /// first, because the checksum covers what follows it.
    /// </summary>
    public uint Check;

    /// <summary>In a file, the checksum of the value.</summary>
    public uint ValueChecksum;

    /// <summary>
    /// From the lowest bit: the key's length (17 bits), the slack in units of 8 bytes (12), and the kind (3).
    /// </summary>
    public uint Shape;

    public int ValueLength;

    public long Version;

    /// <summary>The next older record of the hash chain in the hot log, or 0.</summary>
    public long Previous;
}
