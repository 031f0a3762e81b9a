namespace F2.Storage.Io;

/// <summary>The files that commit a store or a backup. Data files are named by <see cref="FileFamily"/>.</summary>
internal static class FileNames
{
    public const string Manifest = "manifest.f2";

    /// <summary>A new manifest is written under this name, and then renamed.</summary>
    public const string NextManifest = "manifest.next";

    /// <summary>What a backup has in place of a manifest.</summary>
    public const string Backup = "backup.f2";

    /// <summary>Whether renaming a file to this name commits a checkpoint or a backup.</summary>
    public static bool IsCommitPoint(string name) => name is Manifest or Backup;
}
