namespace F2.TestServers;

/// <summary>The proxy blocks threads of its own, so that a busy thread pool adds nothing to its delay.</summary>
internal static class Threads
{
    public static Thread Start(string name, Action run)
    {
        var thread = new Thread(run.Invoke) { Name = name, IsBackground = true };
        thread.Start();
        return thread;
    }
}
