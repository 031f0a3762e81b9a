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

    /// <summary>Whether a stored name belongs to one backup alone, and not to the one with this number.</summary>
    public static bool IsOfAnother(string stored, long number) =>
        stored.Split('-', 2) is [var head, var rest]
        && long.TryParse(head, NumberStyles.None, CultureInfo.InvariantCulture, out var other)
        && other != number
        && IsUnshared(rest);

    public override IReadOnlyList<string> List() =>
        [
            .. base.List()
                .Select(name => name.StartsWith(_prefix, StringComparison.Ordinal) ? name[_prefix.Length..] : name),
        ];

    protected override string StoredNameOf(string name) => IsUnshared(name) ? _prefix + name : name;

    private static bool IsUnshared(string name) =>
        FileFamily.Index.NumbersIn([name]).Count + FileFamily.Journal.NumbersIn([name]).Count > 0;
}
