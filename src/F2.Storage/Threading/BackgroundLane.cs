using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace F2.Storage.Threading;

/// <summary>
/// The threads of compaction, so that it and the callers never queue behind each other in the thread pool. Awaiting this moves
/// the next stretch of computing there. It keeps to half of the cores and rests often, unless writers are about to outrun it.
/// </summary>
internal sealed class BackgroundLane : TaskScheduler, ICriticalNotifyCompletion, IDisposable
{
    private const int LongQueue = 16;

    // A commit waits in the disk's queue behind all reads that are ahead of it.
    private const int ReadsBesideCommits = 8;
    private const int ReadsAlone = 256;

    private static readonly TimeSpan Stint = TimeSpan.FromMicroseconds(250);
    private static readonly TimeSpan Lull = TimeSpan.FromMilliseconds(20);
    private static readonly AsyncLocal<BackgroundLane?> Home = new();

    [ThreadStatic]
    private static long t_restedAt;

    private readonly DedicatedThreads _gentle = new("F2 compaction", Math.Clamp(Environment.ProcessorCount / 2, 1, 4));
    private readonly DedicatedThreads _urgent = new("F2 compaction", Math.Min(Environment.ProcessorCount, 16));
    private long _committedAt;

    /// <summary>The lane that has adopted the work in hand, if any.</summary>
    public static BackgroundLane? OfCurrentWork => Home.Value;

    public Func<bool> IsUrgent { get; set; } = () => false;

    public bool IsCompleted => Threads.IsCurrent;

    public bool ShouldSpareDisk => IsBesideCommits && !IsUrgent();

    private DedicatedThreads Threads => IsUrgent() ? _urgent : _gentle;

    private bool IsBesideCommits => Stopwatch.GetElapsedTime(Volatile.Read(ref _committedAt)) < Lull;

    /// <summary>Makes adopted work that awaits a task go on on its lane, without a turn in the pool.</summary>
    public static Task<T> Rejoin<T>(Task<T> task) =>
        OfCurrentWork is { } lane
            ? task.ContinueWith(static done => done, default, TaskContinuationOptions.HideScheduler, lane).Unwrap()
            : task;

    /// <summary>Ends an adoption. A caller who suppresses the flow of context would otherwise inherit it.</summary>
    public static void Disown() => Home.Value = null;

    /// <summary>Brings the calling asynchronous method back here after each wait for the disk. It must leave the lane before it returns to a user.</summary>
    public void Adopt() => Home.Value = this;

    /// <summary>Notes that writers have just been waiting for the disk.</summary>
    public void NoteCommit() => Volatile.Write(ref _committedAt, Stopwatch.GetTimestamp());

    /// <summary>Does this many random reads, in waves that fill the disk's queue only if no commit needs it.</summary>
    public async Task ReadEachAsync(int count, Func<int, Task> read)
    {
        for (var next = 0; next < count; )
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

    /// <summary>Runs pieces of work side by side, as far as there are threads for them.</summary>
    public Task RunEachAsync(int count, Func<int, Task> work) =>
        Task.WhenAll(
            Enumerable
                .Range(0, count)
                .Select(index =>
                    Task.Factory.StartNew(() => work(index), default, TaskCreationOptions.HideScheduler, this).Unwrap()
                )
        );

    public BackgroundLane GetAwaiter() => this;

    public void GetResult()
    {
        // With few cores, a thread of its own still takes one from the callers. So it rests while they are busy.
        if (
            _gentle.IsCurrent
            && Stopwatch.GetElapsedTime(t_restedAt) > Stint
            && (IsBesideCommits || ThreadPool.PendingWorkItemCount > LongQueue)
            && !IsUrgent()
        )
        {
            Thread.Sleep(1);
            t_restedAt = Stopwatch.GetTimestamp();
        }
    }

    public void OnCompleted(Action continuation) => UnsafeOnCompleted(continuation);

    /// <summary>It never fails, because the I/O thread calls it, and a logger can carry an adoption beyond the store's life.</summary>
    public void UnsafeOnCompleted(Action continuation)
    {
        if (!Threads.TryEnqueue(continuation))
        {
            ThreadPool.UnsafeQueueUserWorkItem(static run => run(), continuation, preferLocal: false);
        }
    }

    public void Dispose()
    {
        _gentle.Dispose();
        _urgent.Dispose();
    }

    protected override void QueueTask(Task task) => UnsafeOnCompleted(() => TryExecuteTask(task));

    protected override bool TryExecuteTaskInline(Task task, bool taskWasPreviouslyQueued) => false;

    protected override IEnumerable<Task>? GetScheduledTasks() => null;
}
