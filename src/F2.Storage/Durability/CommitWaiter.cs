using System.Collections.Concurrent;
using System.Threading.Tasks.Sources;

namespace F2.Storage.Durability;

/// <summary>
/// Holds an operation's result back until its journal group is synced. Waiters are pooled, so waiting allocates
/// nothing.
/// </summary>
internal sealed class CommitWaiter
    : IValueTaskSource,
        IValueTaskSource<F2Version>,
        IValueTaskSource<F2WriteResult>,
        IThreadPoolWorkItem
{
    private const int MaxPooled = 4096;

    private static readonly ConcurrentQueue<CommitWaiter> Pool = new();
    private static int s_pooled;

    private ManualResetValueTaskSourceCore<F2WriteResult> _completion = new() { RunContinuationsAsynchronously = true };
    private F2WriteResult _result;
    private CommitWaiter? _next;

    public short Token => _completion.Version;

    /// <summary>Returns a waiter that is linked in front of <paramref name="next"/>.</summary>
    public static CommitWaiter Rent(F2WriteResult result, CommitWaiter? next)
    {
        if (Pool.TryDequeue(out var waiter))
        {
            Interlocked.Decrement(ref s_pooled);
        }

        waiter ??= new CommitWaiter();
        waiter._result = result;
        waiter._next = next;
        return waiter;
    }

    /// <summary>
    /// Completes a list of waiters. A long one is handed to the thread pool whole, so that the next group's sync starts
    /// sooner.
    /// </summary>
    public static void Release(CommitWaiter? newest)
    {
        // One or two waiters are completed here.
        if (newest?._next?._next is null)
        {
            CompleteAll(newest);
        }
        else
        {
            ThreadPool.UnsafeQueueUserWorkItem(newest, preferLocal: false);
        }
    }

    /// <summary>Completes a list of waiters, oldest first, or fails each with an exception of its own.</summary>
    public static void CompleteAll(CommitWaiter? newest, Func<Exception>? failure = null)
    {
        var next = Reverse(newest);
        while (next is not null)
        {
            // Unlink the waiter first: once it is completed, its caller may return it to the pool.
            var waiter = next;
            next = waiter._next;
            waiter._next = null;
            if (failure is null)
            {
                waiter._completion.SetResult(waiter._result);
            }
            else
            {
                waiter._completion.SetException(failure());
            }
        }
    }

    public F2WriteResult GetResult(short token)
    {
        // A failed waiter throws here and is not reused.
        var result = _completion.GetResult(token);
        _completion.Reset();
        if (Volatile.Read(ref s_pooled) < MaxPooled)
        {
            Interlocked.Increment(ref s_pooled);
            Pool.Enqueue(this);
        }

        return result;
    }

    public ValueTaskSourceStatus GetStatus(short token) => _completion.GetStatus(token);

    public void OnCompleted(
        Action<object?> continuation,
        object? state,
        short token,
        ValueTaskSourceOnCompletedFlags flags
    ) => _completion.OnCompleted(continuation, state, token, flags);

    void IThreadPoolWorkItem.Execute() => CompleteAll(this);

    void IValueTaskSource.GetResult(short token) => GetResult(token);

    F2Version IValueTaskSource<F2Version>.GetResult(short token) => GetResult(token).Version;

    /// <summary>Reverses a list in place, and returns its new first waiter.</summary>
    private static CommitWaiter? Reverse(CommitWaiter? first)
    {
        CommitWaiter? reversed = null;
        var rest = first;
        while (rest is not null)
        {
            var waiter = rest;
            rest = waiter._next;
            waiter._next = reversed;
            reversed = waiter;
        }

        return reversed;
    }
}
