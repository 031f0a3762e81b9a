using F2.Storage.Io;

namespace F2.Storage.LocalFiles;

/// <summary>Adds up the lengths of a store's files. A file that is deleted meanwhile counts as empty.</summary>
internal static class DirectorySize
{
    public static long Of(string directory) => Sum(directory, _ => true);

    /// <summary>Leaves out the reserve, which holds no data, and which opening a store may create.</summary>
    public static long WithoutReserve(string directory) =>
        Sum(directory, file => !file.Name.StartsWith(FileFamily.Reserve.Prefix, StringComparison.Ordinal));

    private static long Sum(string directory, Func<FileInfo, bool> counts) =>
        new DirectoryInfo(directory).EnumerateFiles().Where(counts).Sum(file => file.Exists ? file.Length : 0);
}
