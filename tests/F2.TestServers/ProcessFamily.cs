using System.Globalization;
using System.Runtime.InteropServices;

namespace F2.TestServers;

/// <summary>
/// Signals a process and its children, each by its id. A process group would not do, because every child of PostgreSQL
/// starts a group of its own.
/// </summary>
internal static class ProcessFamily
{
    private const int SigInt = 2;
    private const int SigKill = 9;
    private const int SigCont = 18;
    private const int SigStop = 19;

    private const char Stopped = 'T';
    private const char Zombie = 'Z';

    /// <summary>Returns once none of them runs.</summary>
    public static void Freeze(int parent)
    {
        // The parent goes first, so that it starts no child that the list would miss.
        Suspend([parent]);
        Suspend(ChildrenOf(parent));
    }

    public static void Thaw(int parent) => Send(SigCont, [.. ChildrenOf(parent), parent]);

    /// <summary>Ends all of them as at one instant: none sees another die, so none says goodbye to a client.</summary>
    public static void Kill(int parent)
    {
        Freeze(parent);
        int[] family = [.. ChildrenOf(parent), parent];
        Send(SigKill, family);
        Wait.Until("killed processes to end", () => family.All(id => StateOf(id) is null or Zombie));
    }

    /// <summary>Asks the parent to shut down.</summary>
    public static void Interrupt(int parent) => Send(SigInt, [parent]);

    private static void Suspend(int[] ids)
    {
        Send(SigStop, ids);
        Wait.Until("processes to freeze", () => ids.All(id => StateOf(id) is null or Zombie or Stopped));
    }

    private static void Send(int signal, int[] ids)
    {
        foreach (var id in ids)
        {
            // It fails only for a process that has ended meanwhile.
            _ = SendSignal(id, signal);
        }
    }

    private static int[] ChildrenOf(int id)
    {
        var children = ReadAbout(id, $"task/{id}/children") ?? "";
        var words = children.Split(' ', StringSplitOptions.RemoveEmptyEntries);
        return [.. words.Select(word => int.Parse(word, CultureInfo.InvariantCulture))];
    }

    // The file starts with "id (name) state".
    private static char? StateOf(int id) => ReadAbout(id, "stat") is { } stat ? stat[stat.LastIndexOf(')') + 2] : null;

    /// <summary>Returns null if the process has ended.</summary>
    private static string? ReadAbout(int id, string file)
    {
        try
        {
            return File.ReadAllText($"/proc/{id}/{file}");
        }
        catch (IOException)
        {
            return null;
        }
    }

    [DllImport("libc", EntryPoint = "kill")]
    private static extern int SendSignal(int id, int signal);
}
