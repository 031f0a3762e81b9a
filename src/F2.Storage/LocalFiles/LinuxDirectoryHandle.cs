using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// Finds files through the directory's descriptor, not its path. So if the directory is replaced, no call can reach the
/// new one.
/// </summary>
internal sealed class LinuxDirectoryHandle(string path, bool isWritable) : DirectoryHandle(path, isWritable)
{
    private const int ReadOnly = 0;
    private const int ReadWrite = 2;
    private const int Create = 0x40;

    public override SafeFileHandle OpenFile(string name, bool create)
    {
        var flags = Libc.CloseOnExec;
        flags |= IsWritable ? ReadWrite : ReadOnly;
        if (create)
        {
            flags |= Create;
        }

        var descriptor = -1;
        var error = Libc.Retry(() =>
        {
            descriptor = Libc.OpenAt(Handle, name, flags, (int)PrivateFiles.FileRights);
            return descriptor;
        });
        if (error == Libc.NoSuchFile)
        {
            throw new FileNotFoundException($"There is no file '{PathOf(name)}'.", PathOf(name));
        }

        Libc.ThrowOnError(error);
        return new SafeFileHandle(descriptor, ownsHandle: true);
    }

    public override SafeFileHandle OpenLockFile(string name) => OpenFile(name, create: IsWritable);

    public override void Delete(string name)
    {
        var error = Libc.Retry(() => Libc.UnlinkAt(Handle, name, flags: 0));
        if (error != Libc.NoSuchFile)
        {
            Libc.ThrowOnError(error);
        }
    }

    public override void Rename(string from, string to)
    {
        var error = Libc.Retry(() => Libc.RenameAt(Handle, from, Handle, to));
        Libc.ThrowOnError(error);
    }
}
