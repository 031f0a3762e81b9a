using System.Diagnostics;
using F2.Storage.Native;

namespace F2.Storage.Durability;

/// <summary>
/// Chooses the moment at which the journal's thread takes a group that writers wait for. It affects speed alone.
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
            // A lone writer is back within microseconds, and waking this thread for it would take longer than that.
            for (var start = Stopwatch.GetTimestamp(); open.IsEmpty && Stopwatch.GetElapsedTime(start) < Linger; )
            {
                Thread.Yield();
            }

            return;
        }

        // While the pool has more work queued than the group has writers, a sync would only move them to the end of
        // that queue, and it costs the CPU of several writes. Other systems cannot sleep this briefly.
        for (
            var nap = FirstNapMicroseconds;
            nap <= LastNapMicroseconds
                && OperatingSystem.IsLinux()
                && !open.IsHalfFull
                && open.Entries < ThreadPool.PendingWorkItemCount;
            nap *= 2
        )
        {
            _ = Libc.Usleep(nap);
        }
    }
}
