using System.Runtime.InteropServices;

namespace F2.Storage.Log;

/// <summary>
/// The start of a record, laid out alike in memory and in the files of all logs. The key follows, then the value, then
/// zeros to a multiple of 8, then the slack: unused bytes into which the value can grow.
/// </summary>
/// <remarks>
/// <para>To add a field:</para>
/// <list type="number">
/// <item>
/// Declare it last in this struct, and raise <see cref="Bytes"/>. Record sizes follow from that constant, and
/// <see cref="LogFile"/> writes and <see cref="RecordChecksums"/> covers the whole struct, so they need no change.
/// </item>
/// <item>
/// Give it a property in <see cref="Record"/>, and set it in <c>Record.Fill</c>, which serves both appends and updates
/// in place. If some values are impossible, refuse them in <c>RecordChecksums.IsPlausible</c>.
/// </item>
/// <item>
/// Add it to <see cref="RecordContent"/> and <see cref="Record.Content"/>, or it is lost when a record is copied to
/// the cold log or the read cache. Add it to the entries of <c>Durability/JournalFormat</c>, or it is lost in a crash.
/// If readers need it, add it to <see cref="KeyState"/>.
/// </item>
/// <item>
/// Check <c>Sizing.JournalsPerSpan</c>, which depends on how much longer a record is than its journal entry.
/// </item>
/// <item>
/// Existing files have the old header and must still open. So raise the manifest's format version, keep a way to read
/// the old layout, and add a fixture, as "Changing the format" in docs/internals/file-format.md says. Update its
/// "Record" table.
/// </item>
/// </list>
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
