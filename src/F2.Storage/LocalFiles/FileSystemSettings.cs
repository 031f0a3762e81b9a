namespace F2.Storage.LocalFiles;

/// <summary>What tests change in a <see cref="LocalFileSystem"/>, to reach its limits or make it fail.</summary>
internal sealed record FileSystemSettings
{
    public int Descriptors { get; init; } = DescriptorCache.DefaultLimit;

    public ScannerRetry Retry { get; init; } = ScannerRetry.OfThisSystem;

    public Func<string, DirectoryHandle> OpenDirectory { get; init; } =
        path => DirectoryHandle.Open(path, isWritable: true);
}
