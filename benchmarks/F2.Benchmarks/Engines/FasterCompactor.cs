using FASTER.core;

namespace F2.Benchmarks.Engines;

/// <summary>
/// Keeps FASTER's log within a bound, which FASTER leaves to its host. It uses lookup-based compaction, as the paper
/// does. It starts as late as it can, when the most records are dead, and frees files without taking a checkpoint.
/// </summary>
internal sealed class FasterCompactor : IAsyncDisposable
{
    // Writers that wait get room at the end of a step, so steps are short.
    private const int StepsPerSegment = 16;

    private readonly FasterKV<SpanByte, SpanByte> _store;
    private readonly long _boundBytes;
    private readonly long _segmentBytes;
    private readonly Task _compacting;
    private volatile bool _isStopping;

    public FasterCompactor(FasterKV<SpanByte, SpanByte> store, long boundBytes, long segmentBytes)
    {
        _store = store;
        _boundBytes = boundBytes;
        _segmentBytes = segmentBytes;
        _compacting = Task.Factory.StartNew(Compact, TaskCreationOptions.LongRunning);
    }

    /// <summary>A round frees one file of the log.</summary>
    public long Rounds => _store.Log.BeginAddress / _segmentBytes;

    private long LogBytes => _store.Log.TailAddress - _store.Log.BeginAddress;

    /// <summary>Blocks a writer while the log is over its bound.</summary>
    public void WaitForRoom(Caller caller)
    {
        while (LogBytes > _boundBytes && !caller.IsStopped)
        {
            if (_compacting.IsFaulted)
            {
                throw new BenchmarkException($"FASTER's compaction failed: {_compacting.Exception.InnerException}");
            }

            Thread.Sleep(1);
        }
    }

    public async ValueTask DisposeAsync()
    {
        _isStopping = true;
        await _compacting;
    }

    private void Compact()
    {
        var log = _store.Log;
        using var session = _store.For(new SpanByteFunctions<Empty>()).NewSession<SpanByteFunctions<Empty>>();
        while (!_isStopping)
        {
            if (LogBytes < _boundBytes - _segmentBytes)
            {
                Thread.Sleep(10);
                continue;
            }

            var until = Math.Min(log.BeginAddress + (_segmentBytes / StepsPerSegment), log.SafeReadOnlyAddress);
            session.Compact(until, CompactionType.Lookup);
            log.Truncate();

            // Each step leaves page buffers that only a full collection frees, and they would outgrow the memory limit.
            GC.Collect();
        }
    }
}
