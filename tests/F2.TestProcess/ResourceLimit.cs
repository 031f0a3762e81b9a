using System.ComponentModel;
using System.Runtime.InteropServices;

namespace F2.TestProcess;

/// <summary>Linux's limits on this process.</summary>
internal static class ResourceLimit
{
    public const int CoreDumpBytes = 4;
    public const int Descriptors = 7;

    public static void Set(int resource, ulong limit)
    {
        if (Setrlimit(resource, [limit, limit]) != 0)
        {
            throw new Win32Exception();
        }
    }

    [DllImport("libc", EntryPoint = "setrlimit", SetLastError = true)]
    private static extern int Setrlimit(int resource, ulong[] softAndHard);
}
