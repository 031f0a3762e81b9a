using System.Diagnostics;
using F2.Storage.Native;

namespace F2.Storage.Durability;

/// <summary>
/// Chooses the moment at which the journal's thread takes a group that writers wait for. It affects only speed.
/// </summary>
internal static class GroupPace
{
    // Each wake costs as much CPU as a write or two, so naps double, and there are three at most.
    private const uint FirstNapMicroseconds = 100;
    private const uint LastNapMicroseconds = 400;

    private static readonly TimeSpan Linger = TimeSpan.FromMicroseconds(100);

    /// <summary>Blocks for a moment, or not at all. It reads the groups without their lock.</summary>
    public static void Wait(JournalGroup open, JournalGroup last)
    {
        if (last.Entries <= 1)
        {
            WaitForLoneWriter(open);
        }
        else
        {
            WaitForMoreWriters(open);
        }
    }

    /// <summary>A lone writer is back within microseconds, and waking a sleeping thread would take longer.</summary>
    private static void WaitForLoneWriter(JournalGroup open)
    {
        var start = Stopwatch.GetTimestamp();
        while (open.IsEmpty && Stopwatch.GetElapsedTime(start) < Linger)
        {
            Thread.Yield();
        }
    }

    /// <summary>
    /// While the thread pool has more work queued than the group has writers, a commit would only move those writers
    /// to the end of that queue, and it costs the CPU of several writes.
    /// </summary>
    private static void WaitForMoreWriters(JournalGroup open)
    {
        // Other systems cannot sleep this briefly.
        if (!OperatingSystem.IsLinux())
        {
            return;
        }

        for (var nap = FirstNapMicroseconds; nap <= LastNapMicroseconds; nap *= 2)
        {
            if (open.IsHalfFull || open.Entries >= ThreadPool.PendingWorkItemCount)
            {
                return;
            }

            _ = Libc.Usleep(nap);
        }
    }
}
