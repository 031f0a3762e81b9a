namespace F2.Storage.Io;

/// <summary>
/// Passes everything to another file system, which it does not own. A subclass changes how names or files appear.
/// </summary>
internal class FileSystemView(IFileSystem inner) : IFileSystem
{
    public string DirectoryPath => inner.DirectoryPath;

    public F2IoBackend Backend => inner.Backend;

    public string Description => inner.Description;

    public int ReadAlignment => inner.ReadAlignment;

    public virtual IReadOnlyList<string> List() => inner.List();

    public virtual IFile Open(string name, bool create) => inner.Open(StoredNameOf(name), create);

    public void Delete(string name) => inner.Delete(StoredNameOf(name));

    public void Rename(string from, string to) => inner.Rename(StoredNameOf(from), StoredNameOf(to));

    public void SyncDirectory() => inner.SyncDirectory();

    public void Dispose() { }

    protected virtual string StoredNameOf(string name) => name;
}
