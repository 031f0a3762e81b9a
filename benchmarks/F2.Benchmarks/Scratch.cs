using System.CommandLine;

namespace F2.Benchmarks;

/// <summary>A new folder for one run's files, deleted afterwards.</summary>
internal sealed class Scratch(DirectoryInfo parent) : IDisposable
{
    public static Option<DirectoryInfo> Option { get; } =
        new("--scratch")
        {
            Description = "A folder on the disk to measure. Each run makes and deletes a folder of its own in it.",
            DefaultValueFactory = _ => new DirectoryInfo(System.IO.Path.GetTempPath()),
        };

    public string Path { get; } = parent.CreateSubdirectory($"f2-benchmark-{Guid.NewGuid():N}"[..21]).FullName;

    public string this[string name] => System.IO.Path.Combine(Path, name);

    public static long SizeOf(string directory) =>
        new DirectoryInfo(directory).EnumerateFiles().Sum(file => file.Exists ? file.Length : 0);

    public static long SizeOfTree(string directory) =>
        new DirectoryInfo(directory)
            .EnumerateFiles("*", SearchOption.AllDirectories)
            .Sum(file => file.Exists ? file.Length : 0);

    public void Dispose() => Directory.Delete(Path, recursive: true);
}
