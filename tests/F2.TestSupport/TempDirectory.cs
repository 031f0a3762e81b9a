namespace F2.TestSupport;

internal sealed class TempDirectory : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory("f2-test-").FullName;

    public string this[string name] => System.IO.Path.Combine(Path, name);

    /// <summary>Every file below a directory with a hash of its contents, to show that nothing changed.</summary>
    public static string Fingerprint(string directory) =>
        string.Join(
            '\n',
            Directory
                .EnumerateFiles(directory, "*", SearchOption.AllDirectories)
                .Order(StringComparer.Ordinal)
                .Select(file =>
                    new FileInfo(file).Length == 0
                        ? file
                        : $"{file} {Convert.ToHexString(System.Security.Cryptography.SHA256.HashData(File.ReadAllBytes(file)))}"
                )
        );

    public static void Copy(string from, string to)
    {
        Directory.CreateDirectory(to);
        foreach (var file in new DirectoryInfo(from).EnumerateFiles().Where(file => file.Length > 0))
        {
            file.CopyTo(System.IO.Path.Combine(to, file.Name));
        }
    }

    public void Dispose() => Directory.Delete(Path, recursive: true);
}
