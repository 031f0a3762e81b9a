using System.Diagnostics;
using F2.Storage.LocalFiles;

namespace F2.Storage.Tests.Parts;

public sealed class GradualDeletionTests : IDisposable
{
    private const string Name = "cold-0000000001.f2";

    private static readonly byte[] Content = [.. Enumerable.Repeat((byte)7, 3 * GradualDeleter.StepBytes)];

    private readonly TempDirectory _root = new();

    public GradualDeletionTests() => File.WriteAllBytes(_root[Name], Content);

    public void Dispose() => _root.Dispose();

    [LinuxFact]
    public async Task The_name_goes_at_once_and_the_blocks_follow()
    {
        using var files = new LocalFileSystem(_root.Path, F2IoBackend.Portable);
        using var witness = File.OpenHandle(_root[Name], share: FileShare.ReadWrite | FileShare.Delete);

        files.DeleteGradually(Name);

        Assert.DoesNotContain(Name, files.List());
        await Gate.UntilAsync(() => CountHandles() == 1);
        var left = new byte[Content.Length];
        Assert.Equal(left.Length, RandomAccess.Read(witness, left, fileOffset: 0));
        Assert.Equal(-1, left.AsSpan().IndexOfAnyExcept((byte)0));
    }

    [LinuxFact]
    public async Task A_file_that_has_another_name_keeps_its_contents()
    {
        using var files = new LocalFileSystem(_root.Path, F2IoBackend.Portable);
        using var link = Process.Start("ln", [_root[Name], _root["copy"]]);
        await link.WaitForExitAsync();

        files.DeleteGradually(Name);

        await Gate.UntilAsync(() => CountHandles() == 0);
        Assert.Equal(Content, await File.ReadAllBytesAsync(_root["copy"]));
    }

    [LinuxFact]
    public async Task Closing_the_directory_leaves_no_deleted_file_open()
    {
        using (var files = new LocalFileSystem(_root.Path, F2IoBackend.Portable))
        {
            files.DeleteGradually(Name);
        }

        await Gate.UntilAsync(() => CountHandles() == 0);
        Assert.False(File.Exists(_root[Name]));
    }

    /// <summary>How many descriptors of this process lead to the file, deleted or not.</summary>
    private int CountHandles() =>
        Directory
            .GetFileSystemEntries("/proc/self/fd")
            .Count(descriptor => TargetOf(descriptor).StartsWith(_root[Name], StringComparison.Ordinal));

    private static string TargetOf(string descriptor)
    {
        try
        {
            return new FileInfo(descriptor).LinkTarget ?? "";
        }
        catch (IOException)
        {
            // It has been closed since it was listed.
            return "";
        }
    }
}
