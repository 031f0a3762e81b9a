using System.Runtime.InteropServices;
using F2.Storage.Native;

namespace F2.Storage.LocalFiles;

/// <summary>The memory that one io_uring shares with the kernel. One thread at a time may use it.</summary>
internal sealed unsafe class IoUring : IDisposable
{
    private const int SetupCall = 425;
    private const int EnterCall = 426;

    private readonly int _descriptor;
    private readonly Parameters _layout;
    private readonly nuint _ringBytes;
    private readonly byte* _ring;
    private readonly Submission* _submissions;
    private uint _unsubmitted;

    /// <exception cref="IOException">The kernel is too old, or a security profile forbids io_uring.</exception>
    public IoUring(int entries)
    {
        // Linux 5.6 has both features, and is the first to have the read operation.
        const uint SingleMapFeature = 1;
        const uint CurrentPositionFeature = 8;
        const uint NeededFeatures = SingleMapFeature | CurrentPositionFeature;
        const long SubmissionsOffset = 0x1000_0000;

        var layout = default(Parameters);
        _descriptor = (int)Libc.Syscall(SetupCall, entries, (nint)(&layout));
        if (_descriptor < 0)
        {
            throw Libc.Failure(Libc.LastError);
        }

        _layout = layout;
        try
        {
            if ((layout.Features & NeededFeatures) != NeededFeatures)
            {
                throw new IOException("Linux 5.6 or later is needed");
            }

            // One mapping holds both queues.
            var submissionQueueEnd = layout.SqArray + (layout.SqEntries * sizeof(uint));
            var completionQueueEnd = layout.Cqes + (layout.CqEntries * (uint)sizeof(Completion));
            _ringBytes = Math.Max(submissionQueueEnd, completionQueueEnd);
            _ring = Map(_ringBytes, offset: 0);
            _submissions = (Submission*)Map(SubmissionBytes, SubmissionsOffset);

            // If entering the ring is forbidden, that must show now, while a fallback is possible.
            Enter(waitFor: 0);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    private nuint SubmissionBytes => _layout.SqEntries * (nuint)sizeof(Submission);

    /// <summary>Queues a read. The caller must not have more reads in flight than the ring has entries.</summary>
    public void PrepareRead(int descriptor, long offset, nint buffer, int length, int id)
    {
        const byte Read = 22;
        var tail = Field(_layout.SqTail);
        var index = tail & (_layout.SqEntries - 1);
        _submissions[index] = new Submission
        {
            Opcode = Read,
            Descriptor = descriptor,
            Offset = offset,
            Buffer = buffer,
            Length = length,
            Id = id,
        };
        var queue = (uint*)(_ring + _layout.SqArray);
        queue[index] = index;

        // The kernel must see the entry before it sees the new tail.
        Volatile.Write(ref Field(_layout.SqTail), tail + 1);
        _unsubmitted++;
    }

    /// <summary>Submits all queued reads in one system call, and waits for that many completions.</summary>
    public void Enter(int waitFor)
    {
        const int GetEvents = 1;
        var submitted = Libc.Syscall(EnterCall, _descriptor, (nint)_unsubmitted, waitFor, GetEvents);
        if (submitted >= 0)
        {
            _unsubmitted -= (uint)submitted;
            return;
        }

        var error = Libc.LastError;
        var isTransient = error is Libc.Interrupted or Libc.Busy || error == Libc.TryAgain;
        if (!isTransient)
        {
            throw Libc.Failure(error);
        }
    }

    /// <summary>Takes one completion: the bytes read, or an error number negated.</summary>
    public bool TryReap(out int id, out int result)
    {
        var head = Field(_layout.CqHead);
        if (head == Volatile.Read(ref Field(_layout.CqTail)))
        {
            id = 0;
            result = 0;
            return false;
        }

        // The entry is copied before the head moves, because the kernel may then overwrite it.
        var queue = (Completion*)(_ring + _layout.Cqes);
        var completion = queue[head & (_layout.CqEntries - 1)];
        Volatile.Write(ref Field(_layout.CqHead), head + 1);
        id = (int)completion.Id;
        result = completion.Result;
        return true;
    }

    public void Dispose()
    {
        if (_submissions is not null)
        {
            _ = Libc.Munmap((nint)_submissions, SubmissionBytes);
        }

        if (_ring is not null)
        {
            _ = Libc.Munmap((nint)_ring, _ringBytes);
        }

        _ = Libc.Close(_descriptor);
    }

    private ref uint Field(uint offset) => ref *(uint*)(_ring + offset);

    private byte* Map(nuint bytes, long offset)
    {
        const int ReadWrite = 3;
        const int Shared = 1;
        var address = Libc.Mmap(address: 0, bytes, ReadWrite, Shared, _descriptor, offset);
        if (address == Libc.MapFailed)
        {
            throw Libc.Failure(Libc.LastError);
        }

        return (byte*)address;
    }

    /// <summary>
    /// The fields that are used of the kernel's <c>io_uring_params</c>. Sq is the submission queue, and Cq the
    /// completion queue. The fields after <c>Features</c> are offsets into the mapped ring.
    /// </summary>
    [StructLayout(LayoutKind.Explicit, Size = 120)]
    private struct Parameters
    {
        [FieldOffset(0)]
        public uint SqEntries;

        [FieldOffset(4)]
        public uint CqEntries;

        [FieldOffset(20)]
        public uint Features;

        [FieldOffset(44)]
        public uint SqTail;

        [FieldOffset(64)]
        public uint SqArray;

        [FieldOffset(80)]
        public uint CqHead;

        [FieldOffset(84)]
        public uint CqTail;

        [FieldOffset(100)]
        public uint Cqes;
    }

    [StructLayout(LayoutKind.Explicit, Size = 64)]
    private struct Submission
    {
        [FieldOffset(0)]
        public byte Opcode;

        [FieldOffset(4)]
        public int Descriptor;

        [FieldOffset(8)]
        public long Offset;

        [FieldOffset(16)]
        public nint Buffer;

        [FieldOffset(24)]
        public int Length;

        [FieldOffset(32)]
        public long Id;
    }

    [StructLayout(LayoutKind.Explicit, Size = 16)]
    private struct Completion
    {
        [FieldOffset(0)]
        public long Id;

        [FieldOffset(8)]
        public int Result;
    }
}
