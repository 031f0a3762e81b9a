using System.ComponentModel;
using System.Runtime.InteropServices;

namespace F2.TestProcess;

/// <summary>Runs a command under a filter that kills it when it calls io_uring, as a strict profile does.</summary>
internal static class Seccomp
{
    private const int SetNoNewPrivileges = 38;
    private const int SetSeccomp = 22;
    private const int FilterMode = 2;

    private const ushort LoadCallNumber = 0x20;
    private const ushort JumpIfEqual = 0x15;
    private const ushort Return = 0x06;
    private const uint IoUringSetup = 425;
    private const uint KillProcess = 0x8000_0000;
    private const uint Allow = 0x7FFF_0000;

    /// <summary>Replaces this process by the command, and so returns only by throwing.</summary>
    public static Task ExecuteWithoutIoUring(string[] command)
    {
        var instructions = GC.AllocateArray<Instruction>(4, pinned: true);
        instructions[0] = new Instruction(LoadCallNumber, 0, 0, 0);
        instructions[1] = new Instruction(JumpIfEqual, SkipIfTrue: 0, SkipIfFalse: 1, IoUringSetup);
        instructions[2] = new Instruction(Return, 0, 0, KillProcess);
        instructions[3] = new Instruction(Return, 0, 0, Allow);
        var filter = new Filter((ushort)instructions.Length, Marshal.UnsafeAddrOfPinnedArrayElement(instructions, 0));

        ResourceLimit.Set(ResourceLimit.CoreDumpBytes, 0);
        Check(Prctl(SetNoNewPrivileges, 1, 0, 0, 0));
        Check(Prctl(SetSeccomp, FilterMode, ref filter, 0, 0));
        GC.KeepAlive(instructions);

        nint[] arguments = [.. command.Select(Marshal.StringToCoTaskMemUTF8), 0];
        _ = Execvp(arguments[0], arguments);
        throw new Win32Exception();
    }

    private static void Check(int result)
    {
        if (result != 0)
        {
            throw new Win32Exception();
        }
    }

    [DllImport("libc", EntryPoint = "prctl", SetLastError = true)]
    private static extern int Prctl(int option, nint a, nint b, nint c, nint d);

    [DllImport("libc", EntryPoint = "prctl", SetLastError = true)]
    private static extern int Prctl(int option, nint mode, ref Filter filter, nint c, nint d);

    [DllImport("libc", EntryPoint = "execvp", SetLastError = true)]
    private static extern int Execvp(nint file, nint[] arguments);

    private readonly record struct Instruction(ushort Code, byte SkipIfTrue, byte SkipIfFalse, uint Operand);

    private readonly record struct Filter(ushort Length, nint Instructions);
}
