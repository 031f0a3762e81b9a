using System.Diagnostics;
using F2.Storage.Runtime;

namespace F2.Storage.Durability;

/// <summary>Chooses the moment at which the journal's thread takes a group that writers wait for. It affects speed alone.</summary>
internal static class GroupPace
{
    private const int NapMicroseconds = 50;

    private static readonly TimeSpan Linger = TimeSpan.FromMicroseconds(100);
    private static readonly TimeSpan MaxHold = TimeSpan.FromMilliseconds(1);

    /// <summary>Blocks for a moment, or not at all. It reads the groups without their lock.</summary>
    public static void Wait(JournalGroup open, JournalGroup last)
    {
        var start = Stopwatch.GetTimestamp();
        if (last.Entries <= 1)
        {
            // A lone writer is back within microseconds, and waking this thread for it would take longer than that.
            while (open.IsEmpty && Stopwatch.GetElapsedTime(start) < Linger)
            {
                Thread.Yield();
            }

            return;
        }

        // While the pool has more work queued than the group has writers, a sync would only move them to the end of that queue,
        // and it costs the CPU of several writes. Other systems cannot sleep this briefly.
        while (OperatingSystem.IsLinux() && !open.IsHalfFull && open.Entries < ThreadPool.PendingWorkItemCount && Stopwatch.GetElapsedTime(start) < MaxHold)
        {
            _ = Libc.Usleep(NapMicroseconds);
        }
    }
}
