using F2.Storage.Epochs;
using F2.Storage.Io;
using F2.Storage.Memory;
using F2.Storage.Threading;

namespace F2.Storage.Log;

/// <summary>
/// A log whose newest part is in memory. Its addresses only rise, and always
/// <c>Head ≤ Flushed ≤ ReadOnly ≤ Tail</c> and <c>Begin ≤ Flushed</c>.
/// Each boundary is moved first and acted on after an epoch drain: a page is written when nobody can still update it,
/// and freed when nobody can still read it.
/// </summary>
/// <remarks>It serves as the hot log, the cold log and the chunk log, and, without a file, as the read cache.</remarks>
internal sealed class HybridLog : IAsyncDisposable
{
    // What a read fetches when the size is unknown. A disk serves this about as fast as one sector.
    private const int DefaultReadBytes = 2048;

    // What a read that stops at a value limit adds for the header and the key. A longer key costs a second read.
    private const int HeaderAndKeyGuessBytes = 256;

    private const int PagesPerSlice = 16;
    private const int PacedBytesPerMs = 256 << 10;
    private const int MaxPauseMs = 10;

    // Eviction keeps 1/32 of the memory free, and at least two pages, so that appends seldom wait for it.
    private const int HeadroomDivisor = 32;
    private const long MinHeadroomPages = 2;

    private readonly MemoryMeter _memory;
    private readonly EpochManager _epochs;
    private readonly LogFile? _file;
    private readonly LogSize _size;
    private readonly PageRing _pages;
    private readonly BackgroundJob _shifter;
    private long _memoryLimit;
    private long _begin;
    private long _head;
    private long _flushed;
    private long _readOnly;
    private long _sealedTo;

    // Whether somebody waits for room, in which case a flush is not paced.
    private volatile bool _isAwaited;
    private volatile bool _isOverdrawn;

    public HybridLog(
        MemoryMeter memory,
        EpochManager epochs,
        LogFile? file,
        LogSize size,
        LogRange range,
        Action<Exception>? onFailure = null,
        BackgroundLane? lane = null
    )
    {
        _memory = memory;
        _epochs = epochs;
        _file = file;
        _size = size;
        _pages = new PageRing(memory, size.PageBytes, size.MemoryBytes + size.OverdraftBytes, range.End);
        _shifter = new BackgroundJob(ShiftAsync, onFailure, lane);
        _memoryLimit = size.MemoryBytes;
        _begin = range.Begin;
        _head = range.End;
        _flushed = range.End;
        _readOnly = range.End;
    }

    /// <summary>Called under epoch protection for each record that is about to leave memory.</summary>
    public Action<long, Record>? Evicting { get; set; }

    /// <summary>Called in the background after the log has taken more memory.</summary>
    public Action? Grew { get; set; }

    /// <summary>Whether a long flush should take its time, as long as nobody waits for room.</summary>
    public Func<bool> ShouldSpareDisk { get; init; } = () => false;

    /// <summary>The memory that holds records.</summary>
    public long MemoryBytes => _pages.Bytes;

    /// <summary>The oldest address that has not been truncated.</summary>
    public long Begin => Volatile.Read(ref _begin);

    /// <summary>The oldest address in memory.</summary>
    public long Head => Volatile.Read(ref _head);

    /// <summary>Every record below this is final, and in the file, though perhaps not synced.</summary>
    public long Flushed => Volatile.Read(ref _flushed);

    /// <summary>The oldest address that may be updated in place.</summary>
    public long ReadOnly => Volatile.Read(ref _readOnly);

    public long Tail => _pages.Tail;

    public long Length => LengthFrom(Begin);

    public long LengthInMemory => LengthFrom(Math.Max(Begin, Head));

    public LogFile File => _file ?? throw new InvalidOperationException("This log is only in memory.");

    /// <summary>Whether an allocation can succeed now, whatever its size.</summary>
    public bool HasRoom => _pages.Bytes < MemoryLimit;

    public long MemoryLimit => Volatile.Read(ref _memoryLimit);

    /// <summary>The record at an address that was at or above <see cref="Head"/> within the caller's epoch.</summary>
    public Record this[long address] => _pages[address];

    /// <summary>
    /// Appends a record under the caller's epoch, and returns its address, or 0 if memory is full.
    /// Nobody else touches the record before the caller leaves the epoch.
    /// </summary>
    public long TryAppend(in RecordContent content, int minSize = 0)
    {
        var size = Math.Max(content.Size, minSize);
        var address = _pages.TryAllocateInPage(size);
        if (address == 0)
        {
            address = _pages.TryAllocate(size, MemoryLimit);
            _shifter.Request();
        }

        if (address != 0)
        {
            _pages[address].Initialize(content, size);
        }

        return address;
    }

    /// <summary>Appends a record that needs no linking. Returns none if memory is full.</summary>
    public Extent TryAppendUnlinked(in RecordContent content)
    {
        // A seal may turn the page beyond the limit. If that page were filled too, a log that cannot flush would grow
        // with each try, until it overran its ring.
        if (!HasRoom)
        {
            return default;
        }

        using var guard = _epochs.Enter();
        var address = TryAppend(content);
        return address == 0 ? default : Extent.Of(address, content.Size);
    }

    /// <summary>Waits for pages to be flushed and freed, and fails if they cannot be.</summary>
    public Task WaitForRoomAsync(CancellationToken cancellationToken = default)
    {
        if (HasRoom)
        {
            return Task.CompletedTask;
        }

        _isAwaited = true;
        return ShiftedAsync(cancellationToken);
    }

    /// <summary>Waits for one run of the job that moves the read-only, flushed and head addresses.</summary>
    public Task ShiftedAsync(CancellationToken cancellationToken = default) => _shifter.RunAsync(cancellationToken);

    /// <summary>Changes the memory limit, within the ceiling, and evicts what is then over it.</summary>
    public void Resize(long memoryBytes)
    {
        var limit = _isOverdrawn
            ? _size.MemoryBytes + _size.OverdraftBytes
            : Math.Clamp(memoryBytes, LogSize.MinPages * _size.PageBytes, _size.MemoryBytes);
        var previousLimit = Interlocked.Exchange(ref _memoryLimit, limit);
        if (previousLimit > limit)
        {
            _shifter.Request();
        }
    }

    /// <summary>Grants or withdraws the overdraft, with which a log that cannot flush keeps taking records.</summary>
    public void SetOverdrawn(bool isOverdrawn)
    {
        _isOverdrawn = isOverdrawn;
        Resize(MemoryLimit);
    }

    /// <summary>
    /// Makes all records so far read-only and writes them, up to the end of a block. Returns that address.
    /// </summary>
    public async ValueTask<long> SealAsync()
    {
        long end;
        using (_epochs.Enter())
        {
            end = _pages.Pad(Disk.BlockBytes);
        }

        Volatile.Write(ref _sealedTo, end);
        while (Flushed < end)
        {
            await ShiftedAsync().ConfigureAwait(false);
        }

        return end;
    }

    /// <summary>
    /// Gives up the addresses below <paramref name="until"/>. Their files stay until a checkpoint no longer names them.
    /// </summary>
    public void Truncate(long until)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(until, Begin);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(until, Flushed);
        Interlocked.Exchange(ref _begin, until);
    }

    /// <summary>Copies a record from memory or disk, or returns null if it has been truncated.</summary>
    public ValueTask<RecordCopy?> ReadAsync(long address, int valueLimit, int sizeGuess = DefaultReadBytes)
    {
        using (_epochs.Enter())
        {
            if (address < Begin)
            {
                return default;
            }

            if (address >= Head)
            {
                return new(_pages[address].Copy(_memory, valueLimit));
            }
        }

        return File.ReadAsync(address, sizeGuess, Flushed, valueLimit);
    }

    public ValueTask<RecordCopy?> ReadAsync(Extent extent, int valueLimit)
    {
        var sizeGuess = (int)Math.Min(extent.MaxSize, (long)valueLimit + HeaderAndKeyGuessBytes);
        return ReadAsync(extent.Address, valueLimit, sizeGuess);
    }

    /// <summary>Stops flushing. The store does this for all logs before it closes their files.</summary>
    public ValueTask StopAsync() => _shifter.DisposeAsync();

    /// <summary>Frees the log's memory. The epochs must be closed first.</summary>
    public async ValueTask DisposeAsync()
    {
        await StopAsync().ConfigureAwait(false);
        _pages.Dispose();
        _file?.Dispose();
    }

    /// <summary>The caller reads the address before this reads the tail, so the length is never negative.</summary>
    private long LengthFrom(long address) => Tail - address;

    private async Task ShiftAsync()
    {
        _isAwaited = !HasRoom;
        Grew?.Invoke();
        var limit = MemoryLimit;
        var headroomBytes = Math.Max(MinHeadroomPages * _size.PageBytes, limit / HeadroomDivisor);
        var keepBytes = limit - headroomBytes;
        var readOnly = AdvanceReadOnly(keepBytes);

        // Evicting first lets writers go on while a long flush runs.
        await EvictAsync(keepBytes).ConfigureAwait(false);
        if (readOnly > Flushed)
        {
            await _epochs.DrainAsync().ConfigureAwait(false);
            await FlushAsync(readOnly, keepBytes).ConfigureAwait(false);
        }
    }

    private long AdvanceReadOnly(long keepBytes)
    {
        var mutableBytes = (long)(keepBytes * _size.MutableShare);
        var firstMutable = _pages.CutFor(mutableBytes, upTo: long.MaxValue);
        var floor = Math.Max(ReadOnly, Volatile.Read(ref _sealedTo));
        var readOnly = Math.Max(firstMutable, floor);
        Volatile.Write(ref _readOnly, readOnly);
        return readOnly;
    }

    /// <summary>
    /// A checkpoint flushes most of the memory. Doing that in slices frees pages for writers on the way, and leaves the
    /// disk to commits in between.
    /// </summary>
    private async Task FlushAsync(long end, long keepBytes)
    {
        while (true)
        {
            var from = Flushed;
            if (from >= end)
            {
                return;
            }

            var isPaced = ShouldPaceFlush();
            var to = end;
            if (_file is not null)
            {
                to = Math.Min(end, _pages.EndAfter(from, isPaced ? 1 : PagesPerSlice));
                await _file.WriteAsync(_pages, from, to).ConfigureAwait(false);
            }

            Volatile.Write(ref _flushed, to);
            await EvictAsync(keepBytes).ConfigureAwait(false);

            // Without this, a busy record could stay mutable until its eviction, and never be copied to the tail.
            // The next run flushes what becomes read-only here.
            AdvanceReadOnly(keepBytes);
            if (isPaced && to < end)
            {
                var pauseMs = (int)Math.Min((to - from) / PacedBytesPerMs, MaxPauseMs);
                await Task.Delay(pauseMs).ConfigureAwait(false);
            }
        }
    }

    private bool ShouldPaceFlush() => HasRoom && !_isAwaited && ShouldSpareDisk();

    private async Task EvictAsync(long keepBytes)
    {
        var head = _pages.CutFor(keepBytes, upTo: Flushed);
        if (head == Head)
        {
            return;
        }

        for (var address = Head; Evicting is not null && address < head; address += _pages[address].Size)
        {
            using var guard = _epochs.Enter();
            Evicting(address, _pages[address]);
        }

        Volatile.Write(ref _head, head);
        await _epochs.DrainAsync().ConfigureAwait(false);
        _pages.Release(head);
    }
}
