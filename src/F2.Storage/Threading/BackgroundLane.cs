using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace F2.Storage.Threading;

/// <summary>
/// The threads of compaction, so that compaction and callers never queue behind each other in the thread pool.
/// <c>await lane</c> moves the code that follows onto these threads.
/// </summary>
/// <remarks>
/// There are two sets of threads. The gentle set uses at most half of the cores, and rests often. The urgent set uses
/// up to all of them, and takes over while writers are about to outrun compaction.
/// </remarks>
internal sealed class BackgroundLane : TaskScheduler, ICriticalNotifyCompletion, IDisposable
{
    private const int MaxGentleThreads = 4;
    private const int MaxUrgentThreads = 16;

    // With more work items than this waiting in the thread pool, callers count as busy.
    private const int LongQueue = 16;

    // A commit waits in the disk's queue behind all reads that are ahead of it.
    private const int ReadsBesideCommits = 8;
    private const int ReadsAlone = 256;

    // How long a gentle thread computes between two rests.
    private static readonly TimeSpan Stint = TimeSpan.FromMicroseconds(250);

    // After this long without a commit, the disk counts as free.
    private static readonly TimeSpan Lull = TimeSpan.FromMilliseconds(20);

    private static readonly AsyncLocal<BackgroundLane?> AdoptingLane = new();

    [ThreadStatic]
    private static long t_restedAt;

    private readonly DedicatedThreads _gentle = new(
        "F2 compaction",
        Math.Clamp(Environment.ProcessorCount / 2, 1, MaxGentleThreads)
    );
    private readonly DedicatedThreads _urgent = new(
        "F2 compaction",
        Math.Min(Environment.ProcessorCount, MaxUrgentThreads)
    );
    private long _committedAt;

    /// <summary>The lane that has adopted the calling code, if any. See <see cref="Adopt"/>.</summary>
    public static BackgroundLane? OfCurrentWork => AdoptingLane.Value;

    /// <summary>Tells whether writers are about to outrun compaction.</summary>
    public Func<bool> IsUrgent { get; set; } = () => false;

    /// <summary>For <c>await</c>: whether the caller is on the right threads already.</summary>
    public bool IsCompleted => Threads.IsCurrent;

    /// <summary>Whether background I/O should hold back, so that commits do not wait behind it.</summary>
    public bool ShouldSpareDisk => IsBesideCommits && !IsUrgent();

    private DedicatedThreads Threads => IsUrgent() ? _urgent : _gentle;

    private bool IsBesideCommits => Stopwatch.GetElapsedTime(Volatile.Read(ref _committedAt)) < Lull;

    private bool AreCallersBusy => IsBesideCommits || ThreadPool.PendingWorkItemCount > LongQueue;

    /// <summary>
    /// Wraps a task so that adopted code that awaits it continues on its lane, without passing through the thread
    /// pool. Code that no lane has adopted gets the task itself.
    /// </summary>
    public static Task<T> Rejoin<T>(Task<T> task)
    {
        var lane = OfCurrentWork;
        if (lane is null)
        {
            return task;
        }

        return task.ContinueWith(
                static done => done,
                CancellationToken.None,
                TaskContinuationOptions.HideScheduler,
                lane
            )
            .Unwrap();
    }

    /// <summary>
    /// Undoes <see cref="Adopt"/>. A caller that suppresses the flow of the execution context would otherwise inherit
    /// the adoption.
    /// </summary>
    public static void Disown() => AdoptingLane.Value = null;

    /// <summary>
    /// Makes the calling asynchronous method continue on this lane after each wait for the disk. That method must leave
    /// the lane before it returns to a user.
    /// </summary>
    public void Adopt() => AdoptingLane.Value = this;

    /// <summary>Notes that writers have just been waiting for the disk.</summary>
    public void NoteCommit() => Volatile.Write(ref _committedAt, Stopwatch.GetTimestamp());

    /// <summary>Does this many random reads, in waves that fill the disk's queue only if no commit needs it.</summary>
    public async Task ReadEachAsync(int count, Func<int, Task> read)
    {
        var next = 0;
        while (next < count)
        {
            await this;
            var maxReads = ShouldSpareDisk ? ReadsBesideCommits : ReadsAlone;
            var wave = new Task[Math.Min(count - next, maxReads)];
            for (var i = 0; i < wave.Length; i++)
            {
                wave[i] = read(next);
                next++;
            }

            await Task.WhenAll(wave).ConfigureAwait(false);
        }
    }

    /// <summary>Runs pieces of work side by side, as far as there are threads for them.</summary>
    public Task RunEachAsync(int count, Func<int, Task> work)
    {
        var pieces = Enumerable.Range(0, count).Select(index => StartOnLane(() => work(index)));
        return Task.WhenAll(pieces);
    }

    public BackgroundLane GetAwaiter() => this;

    /// <summary>Runs at the end of each <c>await</c> of the lane, which is where a gentle thread rests.</summary>
    public void GetResult()
    {
        var isStintOver = _gentle.IsCurrent && Stopwatch.GetElapsedTime(t_restedAt) > Stint;
        if (!isStintOver)
        {
            return;
        }

        // With few cores, even a dedicated thread takes a core from the callers. So it rests while they are busy.
        if (AreCallersBusy && !IsUrgent())
        {
            Thread.Sleep(1);
            t_restedAt = Stopwatch.GetTimestamp();
        }
    }

    public void OnCompleted(Action continuation) => UnsafeOnCompleted(continuation);

    /// <summary>
    /// Queues a continuation on the lane, or on the thread pool once the lane is disposed. This must not throw, because
    /// the I/O thread calls it. It can be called after disposal, because a logger may keep the execution context, and
    /// with it the adoption, beyond the store's life.
    /// </summary>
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

    private Task StartOnLane(Func<Task> work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.HideScheduler, this).Unwrap();
}
