using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace F2.Storage.Runtime;

/// <summary>
/// Keeps compaction out of callers' way. Awaiting this moves its next stretch of computing off the thread pool, where callers would
/// queue behind it, and keeps it to half of the cores. While writers are about to outrun compaction, it stays where it is and may use them all.
/// </summary>
internal sealed class BackgroundLane : ICriticalNotifyCompletion, IDisposable
{
    private const int LongQueue = 16;

    // A commit waits in the disk's queue behind all reads that are ahead of it.
    private const int ReadsBesideCommits = 8;
    private const int ReadsAlone = 256;

    private static readonly TimeSpan Stint = TimeSpan.FromMicroseconds(250);
    private static readonly TimeSpan Lull = TimeSpan.FromMilliseconds(20);

    [ThreadStatic]
    private static long t_restedAt;

    private readonly DedicatedThreads _threads = new("F2 compaction", Math.Clamp(Environment.ProcessorCount / 2, 1, 4));
    private long _committedAt;

    public Func<bool> IsUrgent { get; set; } = () => false;

    public bool IsCompleted => _threads.IsCurrent || IsUrgent();

    public bool ShouldSpareDisk => IsBesideCommits && !IsUrgent();

    private bool IsBesideCommits => Stopwatch.GetElapsedTime(Volatile.Read(ref _committedAt)) < Lull;

    /// <summary>Notes that writers have just been waiting for the disk.</summary>
    public void NoteCommit() => Volatile.Write(ref _committedAt, Stopwatch.GetTimestamp());

    /// <summary>Does this many random reads, in waves that fill the disk's queue only if no commit needs it.</summary>
    public async Task ReadEachAsync(int count, Func<int, Task> read)
    {
        for (var next = 0; next < count;)
        {
            await this;
            var wave = new Task[Math.Min(count - next, ShouldSpareDisk ? ReadsBesideCommits : ReadsAlone)];
            for (var i = 0; i < wave.Length; i++)
            {
                wave[i] = read(next++);
            }

            await Task.WhenAll(wave).ConfigureAwait(false);
        }
    }

    public BackgroundLane GetAwaiter() => this;

    public void GetResult()
    {
        // With few cores, a thread of its own still takes one from the callers. So it rests while they are busy.
        if (_threads.IsCurrent && Stopwatch.GetElapsedTime(t_restedAt) > Stint && (IsBesideCommits || ThreadPool.PendingWorkItemCount > LongQueue) && !IsUrgent())
        {
            Thread.Sleep(1);
            t_restedAt = Stopwatch.GetTimestamp();
        }
    }

    public void OnCompleted(Action continuation) => _threads.Enqueue(continuation);

    public void UnsafeOnCompleted(Action continuation) => _threads.Enqueue(continuation);

    public void Dispose() => _threads.Dispose();
}
