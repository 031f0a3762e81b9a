using System.Globalization;
using F2.Storage.Io;

namespace F2.Storage.Backups;

/// <summary>
/// Shows one backup under the names that a store has. A directory's backups share the logs' files, which only grow.
/// Each has a snapshot and a journal of its own, whose names start with its number.
/// </summary>
internal sealed class BackupView(IFileSystem files, long number) : FileSystemView(files)
{
    private readonly string _prefix = string.Create(CultureInfo.InvariantCulture, $"{number}-");

    /// <summary>Whether a stored file is the snapshot or journal of a backup that has another number.</summary>
    public static bool IsOfAnother(string storedName, long number)
    {
        var parts = storedName.Split('-', 2);
        if (parts.Length != 2)
        {
            return false;
        }

        if (!long.TryParse(parts[0], NumberStyles.None, CultureInfo.InvariantCulture, out var owner))
        {
            return false;
        }

        return owner != number && IsUnshared(parts[1]);
    }

    public override IReadOnlyList<string> List() => [.. base.List().Select(WithoutPrefix)];

    protected override string StoredNameOf(string name) => IsUnshared(name) ? _prefix + name : name;

    private static bool IsUnshared(string name) => IsIn(FileFamily.Index, name) || IsIn(FileFamily.Journal, name);

    private static bool IsIn(FileFamily family, string name) => family.NumbersIn([name]).Count > 0;

    private string WithoutPrefix(string storedName) =>
        storedName.StartsWith(_prefix, StringComparison.Ordinal) ? storedName[_prefix.Length..] : storedName;
}
