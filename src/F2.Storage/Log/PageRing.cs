using System.Numerics;
using System.Runtime.InteropServices;
using F2.Storage.Memory;

namespace F2.Storage.Log;

/// <summary>
/// The memory of a log, and the allocation at its tail. Addresses are dense: the one record that reaches a page's end
/// gets memory of its own, whatever its size. So the files do not depend on the page size, and a value may exceed a
/// page.
/// </summary>
internal sealed unsafe class PageRing : IDisposable
{
    // Set in the tail while a thread turns the page, which sends other allocations to the lock.
    private const long Turning = 1;
    private const int MaxSparePages = 2;

    // For the pages that a log may take beyond its limit, as when a seal turns the page.
    private const int ExtraFrames = 16;

    private readonly MemoryMeter _memory;
    private readonly Lock _turnGate = new();
    private readonly Stack<nint> _spare = new(MaxSparePages);
    private readonly int _pageBits;
    private readonly long _frameMask;
    private readonly Frame* _frames;
    private PaddedLong _tail;
    private long _bytes;
    private long _oldest;

    public PageRing(MemoryMeter memory, int pageBytes, long maxBytes, long tail)
    {
        _memory = memory;
        _pageBits = BitOperations.Log2((uint)pageBytes);

        // The last allocation under the limit may be of the largest record. Frames that are never used are never
        // touched.
        var maxPages = ((maxBytes + Record.MaxBytes) >> _pageBits) + ExtraFrames;
        var frameCount = BitOperations.RoundUpToPowerOf2((ulong)maxPages);
        _frameMask = (long)frameCount - 1;
        _frames = (Frame*)NativeMemory.Alloc((nuint)frameCount, (nuint)sizeof(Frame));
        _oldest = tail;
        _tail.Value = tail;
        Install(tail, NewPage());
    }

    public long Tail => Volatile.Read(ref _tail.Value) & ~Turning;

    /// <summary>The memory that holds records.</summary>
    public long Bytes => Volatile.Read(ref _bytes);

    private int PageBytes => 1 << _pageBits;

    /// <summary>The record at an address that the caller's epoch keeps in memory.</summary>
    public Record this[long address]
    {
        get
        {
            var frame = FrameOf(address);
            return new Record(address == frame->LastAddress ? frame->Last : frame->Page + (address & (PageBytes - 1)));
        }
    }

    /// <summary>
    /// Allocates within the tail's page, without a lock. Returns 0 if the record would reach the page's end.
    /// </summary>
    public long TryAllocateInPage(int size)
    {
        while (true)
        {
            var tail = Volatile.Read(ref _tail.Value);
            if ((tail & Turning) != 0 || !FitsInPage(tail, size))
            {
                return 0;
            }

            if (Interlocked.CompareExchange(ref _tail.Value, tail + size, tail) == tail)
            {
                return tail;
            }
        }
    }

    /// <summary>
    /// Allocates, turning the page if need be. Returns 0 if that takes memory while the limit is already reached.
    /// </summary>
    public long TryAllocate(int size, long limitBytes)
    {
        lock (_turnGate)
        {
            var address = Interlocked.Or(ref _tail.Value, Turning);
            var mayAllocate = FitsInPage(address, size) || Bytes < limitBytes;
            return Advance(address, mayAllocate ? size : 0);
        }
    }

    /// <summary>Pads the tail to a multiple of <paramref name="alignment"/>, and returns it.</summary>
    public long Pad(int alignment)
    {
        lock (_turnGate)
        {
            var address = Interlocked.Or(ref _tail.Value, Turning);

            // Padding is a record, so it needs room for a header.
            var end = address % alignment == 0 ? address : Align.Up(address + Record.HeaderBytes, alignment);
            var size = (int)(end - address);
            if (Advance(address, size) != 0)
            {
                this[address].InitializePadding(size);
            }

            return end;
        }
    }

    /// <summary>
    /// The first record to keep, so that memory falls to <paramref name="keepBytes"/> without passing
    /// <paramref name="upTo"/> or the tail's page. Only the thread that calls <see cref="Release"/> may ask.
    /// </summary>
    public long CutFor(long keepBytes, long upTo)
    {
        var tailPage = Tail >> _pageBits;
        var cut = _oldest;
        var bytes = Bytes;
        while (bytes > keepBytes && (cut >> _pageBits) < tailPage)
        {
            var frame = FrameOf(cut);
            if (frame->End > upTo)
            {
                break;
            }

            bytes -= PageBytes + frame->LastBytes;
            cut = frame->End;
        }

        return cut;
    }

    /// <summary>
    /// Where the records end that start in the next <paramref name="pages"/> pages, counting that of an address in
    /// memory. Returns <see cref="long.MaxValue"/> if those include the tail's page, which has no end yet.
    /// </summary>
    public long EndAfter(long address, int pages)
    {
        var tailPage = Tail >> _pageBits;
        while (pages > 0 && (address >> _pageBits) < tailPage)
        {
            address = FrameOf(address)->End;
            pages--;
        }

        return pages == 0 ? address : long.MaxValue;
    }

    /// <summary>Frees the pages below a cut, which no thread can reach any more.</summary>
    public void Release(long cut)
    {
        while (_oldest < cut)
        {
            var frame = *FrameOf(_oldest);
            _oldest = frame.End;
            _memory.Free(frame.Last, frame.LastBytes);
            Recycle(frame.Page);
            Interlocked.Add(ref _bytes, -(PageBytes + frame.LastBytes));
        }
    }

    public void Dispose()
    {
        Release(CutFor(keepBytes: 0, upTo: long.MaxValue));
        _memory.Free(FrameOf(_oldest)->Page, PageBytes);
        while (_spare.TryPop(out var page))
        {
            _memory.Free((void*)page, PageBytes);
        }

        NativeMemory.Free(_frames);
    }

    private Frame* FrameOf(long address) => _frames + ((address >> _pageBits) & _frameMask);

    private bool FitsInPage(long address, int size) => (address & (PageBytes - 1)) + size < PageBytes;

    /// <summary>
    /// Allocates <paramref name="size"/> bytes, if any, and clears the tail's <see cref="Turning"/> bit even if memory
    /// runs out.
    /// </summary>
    private long Advance(long address, int size)
    {
        var tail = address;
        try
        {
            if (!FitsInPage(address, size))
            {
                var last = _memory.Allocate(size);
                Install(address + size, NewPage());
                var frame = FrameOf(address);
                frame->Last = last;
                frame->LastBytes = size;
                frame->LastAddress = address;
                Interlocked.Add(ref _bytes, size);
            }

            tail += size;
            return size == 0 ? 0 : address;
        }
        finally
        {
            Volatile.Write(ref _tail.Value, tail);
        }
    }

    private void Install(long address, byte* page)
    {
        *FrameOf(address) = new Frame { Page = page };
        Interlocked.Add(ref _bytes, PageBytes);
    }

    private byte* NewPage()
    {
        lock (_spare)
        {
            return _spare.TryPop(out var page) ? (byte*)page : _memory.Allocate(PageBytes);
        }
    }

    private void Recycle(byte* page)
    {
        lock (_spare)
        {
            if (_spare.Count < MaxSparePages)
            {
                _spare.Push((nint)page);
                return;
            }
        }

        _memory.Free(page, PageBytes);
    }

    /// <summary>The records that start in one page. The last of them is set when the page is turned.</summary>
    private struct Frame
    {
        public byte* Page;
        public byte* Last;
        public long LastAddress;
        public int LastBytes;

        public readonly long End => LastAddress + LastBytes;
    }
}
