using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Finds files through the directory's descriptor, so no race leads into another that took its path.</summary>
internal sealed class LinuxDirectoryHandle(string path, bool isWritable) : DirectoryHandle(path, isWritable)
{
    private const int ReadOnly = 0;
    private const int ReadWrite = 2;
    private const int Create = 0x40;

    public override SafeFileHandle OpenFile(string name, bool create)
    {
        var flags = Libc.CloseOnExec | (IsWritable ? ReadWrite : ReadOnly) | (create ? Create : 0);
        var descriptor = -1;
        var error = Libc.Retry(() => descriptor = Libc.OpenAt(Handle, name, flags, (int)PrivateFiles.FileRights));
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
        var error = Libc.Retry(() => Libc.UnlinkAt(Handle, name, 0));
        Libc.ThrowOnError(error == Libc.NoSuchFile ? 0 : error);
    }

    public override void Rename(string from, string to) =>
        Libc.ThrowOnError(Libc.Retry(() => Libc.RenameAt(Handle, from, Handle, to)));
}
