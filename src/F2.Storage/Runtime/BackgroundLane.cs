using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace F2.Storage.Runtime;

/// <summary>
/// Awaiting this moves compaction's next stretch of computing off the thread pool, where callers would queue behind it,
/// and keeps it to half of the cores. While writers are about to outrun compaction, it stays where it is and may use them all.
/// </summary>
internal sealed class BackgroundLane : ICriticalNotifyCompletion, IDisposable
{
    private const int LongQueue = 16;

    private static readonly TimeSpan Stint = TimeSpan.FromMicroseconds(250);

    [ThreadStatic]
    private static long t_restedAt;

    private readonly DedicatedThreads _threads = new("F2 compaction", Math.Clamp(Environment.ProcessorCount / 2, 1, 4));

    public Func<bool> IsUrgent { get; set; } = () => false;

    public bool IsCompleted => _threads.IsCurrent || IsUrgent();

    public BackgroundLane GetAwaiter() => this;

    public void GetResult()
    {
        // With few cores, a thread of its own still takes one from the callers. So it rests while they have a queue.
        if (_threads.IsCurrent && Stopwatch.GetElapsedTime(t_restedAt) > Stint && ThreadPool.PendingWorkItemCount > LongQueue && !IsUrgent())
        {
            Thread.Sleep(1);
            t_restedAt = Stopwatch.GetTimestamp();
        }
    }

    public void OnCompleted(Action continuation) => _threads.Enqueue(continuation);

    public void UnsafeOnCompleted(Action continuation) => _threads.Enqueue(continuation);

    public void Dispose() => _threads.Dispose();
}
