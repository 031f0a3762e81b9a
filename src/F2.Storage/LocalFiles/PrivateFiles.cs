using System.Runtime.Versioning;
using System.Security.AccessControl;
using System.Security.Principal;

namespace F2.Storage.LocalFiles;

/// <summary>Creates directories and files that no other user can read. What exists already is left as it is.</summary>
internal static class PrivateFiles
{
    public const UnixFileMode FileRights = UnixFileMode.UserRead | UnixFileMode.UserWrite;

    private const UnixFileMode DirectoryRights = FileRights | UnixFileMode.UserExecute;

    /// <summary>Creates each missing level by itself, because .NET gives the mode to the last one only.</summary>
    public static void CreateDirectory(string fullPath)
    {
        if (Directory.Exists(fullPath))
        {
            return;
        }

        if (Path.GetDirectoryName(fullPath) is { } parent)
        {
            CreateDirectory(parent);
        }

        if (OperatingSystem.IsWindows())
        {
            const InheritanceFlags AllBelow = InheritanceFlags.ContainerInherit | InheritanceFlags.ObjectInherit;
            var security = Restrict(new DirectorySecurity(), AllBelow);
            new DirectoryInfo(fullPath).Create(security);
        }
        else
        {
            Directory.CreateDirectory(fullPath, DirectoryRights);
        }
    }

    /// <summary>Creates a file to be written, which must not exist.</summary>
    public static FileStream CreateFile(string path, int bufferBytes)
    {
        if (OperatingSystem.IsWindows())
        {
            var security = Restrict(new FileSecurity(), InheritanceFlags.None);
            return new FileInfo(path).Create(
                FileMode.CreateNew,
                FileSystemRights.Modify,
                FileShare.None,
                bufferBytes,
                FileOptions.None,
                security
            );
        }

        var options = new FileStreamOptions
        {
            Mode = FileMode.CreateNew,
            Access = FileAccess.Write,
            Share = FileShare.None,
            BufferSize = bufferBytes,
            UnixCreateMode = FileRights,
        };
        return new FileStream(path, options);
    }

    /// <summary>
    /// Grants access to this user, and to the system and administrators, who could take any file anyway. No rule is
    /// inherited from the parent directory.
    /// </summary>
    [SupportedOSPlatform("windows")]
    private static T Restrict<T>(T security, InheritanceFlags inheritance)
        where T : FileSystemSecurity
    {
        using var user = WindowsIdentity.GetCurrent();
        SecurityIdentifier[] admitted =
        [
            user.User!,
            new(WellKnownSidType.LocalSystemSid, null),
            new(WellKnownSidType.BuiltinAdministratorsSid, null),
        ];
        security.SetAccessRuleProtection(isProtected: true, preserveInheritance: false);
        foreach (var identity in admitted)
        {
            security.AddAccessRule(
                new FileSystemAccessRule(
                    identity,
                    FileSystemRights.FullControl,
                    inheritance,
                    PropagationFlags.None,
                    AccessControlType.Allow
                )
            );
        }

        return security;
    }
}
