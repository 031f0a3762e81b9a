namespace F2.TestServers;

/// <summary>The user that servers run as: the current one, unless that is root, which they refuse.</summary>
internal static class ServerUser
{
    // The ids of the user nobody and of its group, which exist however PostgreSQL was installed.
    private const string Nobody = "65534";

    public static string[] Command(params string[] command) =>
        Environment.IsPrivilegedProcess
            ? ["setpriv", $"--reuid={Nobody}", $"--regid={Nobody}", "--clear-groups", .. command]
            : command;

    /// <summary>Makes a directory that belongs to this user, and lets the user through its parent.</summary>
    public static async Task CreateDirectoryAsync(string path)
    {
        await Programs.RunAsync("mkdir", "--mode=700", path);
        await Programs.RunAsync("chmod", "711", Path.GetDirectoryName(path)!);
        await GiveAsync(path);
    }

    public static Task GiveAsync(params string[] paths) =>
        Environment.IsPrivilegedProcess
            ? Programs.RunAsync(["chown", $"{Nobody}:{Nobody}", .. paths])
            : Task.CompletedTask;
}
