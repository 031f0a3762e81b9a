using System.Buffers;
using F2.Storage.Memory;

namespace F2.Storage.Log;

internal enum RecordKind
{
    Value = 1,
    Tombstone = 2,

    /// <summary>Space that holds nothing: the rest of a block, or a record that was never linked.</summary>
    Padding = 3,

    /// <summary>A value in the form of <see cref="Compression.CompressedValue"/>. Since format version 2.</summary>
    CompressedValue = 4,
}

internal static class RecordKinds
{
    /// <summary>Whether a record of this kind gives its key a value, plain or compressed.</summary>
    public static bool IsValue(this RecordKind kind) => kind is RecordKind.Value or RecordKind.CompressedValue;
}

/// <summary>
/// The parts of a record that do not depend on where it is stored. Give a new part no default value, so that the
/// compiler finds each place that copies a record part by part.
/// </summary>
internal readonly ref struct RecordContent(
    RecordKind kind,
    ReadOnlySpan<byte> key,
    ReadOnlySpan<byte> value,
    long version
)
{
    // A small change to a value changes its compressed length by less than this part.
    private const int CompressedSlackDivisor = 32;

    public RecordKind Kind { get; } = kind;

    public ReadOnlySpan<byte> Key { get; } = key;

    public ReadOnlySpan<byte> Value { get; } = value;

    public long Version { get; } = version;

    public int Size => Record.SizeOf(Key.Length, Value.Length);

    /// <summary>The size in the hot log, where a compressed value gets slack so that its updates stay in place.</summary>
    public int HotSize
    {
        get
        {
            if (Kind != RecordKind.CompressedValue)
            {
                return Size;
            }

            var slackBytes = Align.Up(Value.Length / CompressedSlackDivisor, Record.Alignment);
            return Size + Math.Min(slackBytes, Record.MaxSlackBytes);
        }
    }
}

/// <summary>A key's state as one record has it. The default stands for a key that has no record.</summary>
/// <param name="Version">
/// The write that this state comes from. A tombstone has one too, since its absence must be durable.
/// </param>
/// <param name="Exists">Whether the key has a value.</param>
internal readonly record struct KeyState(long Version, bool Exists)
{
    public F2Version Visible => Exists ? new F2Version(Version) : F2Version.None;
}

/// <summary>
/// A view of one record in native memory. In the hot log, its value changes only under its lock bit and always with
/// a new version, so a reader who sees the same version before and after, both times unlocked, has seen one whole
/// value.
/// </summary>
/// <remarks><see cref="RecordHeader"/> has the layout, and the steps for adding a field to it.</remarks>
internal readonly unsafe struct Record
{
    public const int HeaderBytes = RecordHeader.Bytes;
    public const int Alignment = 8;
    public const int MaxKeyBytes = 64 << 10;
    public const int MaxValueBytes = 64 << 20;
    public const int MaxSlackBytes = SlackMask * Alignment;
    public const int MaxBytes = HeaderBytes + MaxKeyBytes + MaxValueBytes + MaxSlackBytes;

    // The parts of RecordHeader.Shape.
    private const int KeyLengthMask = (1 << SlackShift) - 1;
    private const int SlackShift = 17;
    private const int SlackMask = 0xFFF;
    private const int KindShift = 29;
    private const uint LengthsMask = (1 << KindShift) - 1;

    // The values of RecordHeader.Check in memory.
    private const uint Unlocked = 0;
    private const uint Locked = 1;
    private const uint Sealed = 2;

    private readonly RecordHeader* _header;

    public Record(void* start) => _header = (RecordHeader*)start;

    public bool IsNull => _header is null;

    public RecordHeader Header => *_header;

    public RecordKind Kind => (RecordKind)(_header->Shape >> KindShift);

    public int KeyLength => (int)(_header->Shape & KeyLengthMask);

    public int ValueLength => _header->ValueLength;

    public long Version => _header->Version;

    public long Previous => _header->Previous;

    public ReadOnlySpan<byte> Key => new(_header + 1, KeyLength);

    /// <summary>The stored bytes. <see cref="Compression.PlainValues"/> gives those that the caller wrote.</summary>
    public ReadOnlySpan<byte> Value => new(ValueStart, ValueLength);

    /// <summary>The distance to the next record. It is stable unless another thread holds the lock.</summary>
    public int Size => SizeOf(KeyLength, ValueLength) + SlackBytes;

    public KeyState State => new(Version, Kind.IsValue());

    public RecordContent Content => new(Kind, Key, Value, Version);

    private int SlackBytes => (int)((_header->Shape >> SlackShift) & SlackMask) * Alignment;

    private byte* ValueStart => (byte*)(_header + 1) + KeyLength;

    /// <summary>The size of a record without slack, rounded up to the alignment.</summary>
    public static int SizeOf(int keyLength, int valueLength) =>
        (HeaderBytes + keyLength + valueLength + Alignment - 1) & -Alignment;

    /// <summary>Views bytes of a <see cref="NativeBuffer"/>, which never move.</summary>
    public static Record In(Span<byte> native)
    {
        fixed (byte* start = native[..HeaderBytes])
        {
            return new Record(start);
        }
    }

    /// <summary>
    /// Fills newly allocated space of <paramref name="size"/> bytes, which nobody else can reach yet.
    /// </summary>
    public void Initialize(in RecordContent content, int size)
    {
        *_header = default;
        content.Key.CopyTo(new Span<byte>(_header + 1, content.Key.Length));
        Fill(content, size);
    }

    public void InitializePadding(int size)
    {
        new Span<byte>(_header, size).Clear();
        _header->Shape = (uint)RecordKind.Padding << KindShift;
        _header->ValueLength = size - HeaderBytes;
    }

    public void LinkTo(long previous) => _header->Previous = previous;

    /// <summary>Turns a record that was never linked into padding of the same size.</summary>
    public void Abandon() => _header->Shape = (_header->Shape & LengthsMask) | ((uint)RecordKind.Padding << KindShift);

    /// <summary>Takes the lock, or returns false if a newer record has replaced this one.</summary>
    public bool TryLock()
    {
        var spinner = default(SpinWait);
        while (true)
        {
            var state = Interlocked.CompareExchange(ref _header->Check, Locked, Unlocked);
            if (state != Locked)
            {
                return state == Unlocked;
            }

            spinner.SpinOnce(sleep1Threshold: -1);
        }
    }

    /// <summary>
    /// Releases the lock. A replaced record is sealed, so that nobody updates it in place behind its successor.
    /// </summary>
    public void Unlock(bool replaced) => Volatile.Write(ref _header->Check, replaced ? Sealed : Unlocked);

    public bool CanHold(int valueLength)
    {
        var slackBytes = Size - SizeOf(KeyLength, valueLength);
        return slackBytes is >= 0 and <= MaxSlackBytes;
    }

    /// <summary>Updates in place. The caller holds the lock, and has checked <see cref="CanHold"/>.</summary>
    public void Overwrite(in RecordContent content) => Fill(content, Size);

    /// <summary>Copies one whole value, however often it is updated in place meanwhile.</summary>
    /// <param name="destination">Gets a plain value. If it is null, no value is copied.</param>
    /// <param name="compressed">Gets a compressed value instead, for the caller to decompress and dispose.</param>
    public KeyState ReadTo(IBufferWriter<byte>? destination, out RentedBytes compressed)
    {
        compressed = default;
        for (var attempt = 0; ; attempt++)
        {
            using var read = new Reading(this, attempt);
            var kind = Kind;
            var state = new KeyState(read.Version, kind.IsValue());
            var value = Value;
            if (destination is not null && kind == RecordKind.CompressedValue)
            {
                var copy = RentedBytes.CopyOf(value);
                if (read.IsWhole)
                {
                    compressed = copy;
                    return state;
                }

                copy.Dispose();
                continue;
            }

            if (destination is not null && !value.IsEmpty)
            {
                value.CopyTo(destination.GetSpan(value.Length));
            }

            if (read.IsWhole)
            {
                destination?.Advance(value.Length);
                return state;
            }
        }
    }

    /// <summary>Copies the header, the key and, unless it is longer than the limit, one whole value.</summary>
    public RecordCopy Copy(MemoryMeter memory, int valueLimit)
    {
        for (var attempt = 0; ; attempt++)
        {
            using var read = new Reading(this, attempt);
            var valueLength = ValueLength;
            var hasValue = valueLength <= valueLimit;
            var buffer = new NativeBuffer(memory, HeaderBytes + KeyLength + (hasValue ? valueLength : 0));
            new ReadOnlySpan<byte>(_header, buffer.Length).CopyTo(buffer.Span);
            if (read.IsWhole)
            {
                return new RecordCopy(buffer, In(buffer.Span), hasValue);
            }

            buffer.Dispose();
        }
    }

    private void Fill(in RecordContent content, int size)
    {
        var slack = (uint)(size - content.Size) / Alignment;
        _header->Shape = (uint)content.Key.Length | (slack << SlackShift) | ((uint)content.Kind << KindShift);
        _header->ValueLength = content.Value.Length;
        _header->Version = content.Version;
        content.Value.CopyTo(new Span<byte>(ValueStart, content.Value.Length));
    }

    /// <summary>
    /// One attempt to read. The first few take no lock. Later ones do, so that a busy writer cannot starve a reader.
    /// </summary>
    private readonly ref struct Reading
    {
        private const int AttemptsWithoutLock = 4;

        private readonly Record _record;
        private readonly bool _holdsLock;
        private readonly bool _wasUnlocked;

        public Reading(Record record, int attempt)
        {
            _record = record;
            _holdsLock = attempt >= AttemptsWithoutLock && record.TryLock();
            Version = Volatile.Read(ref record._header->Version);
            _wasUnlocked = IsUnlocked;
        }

        public long Version { get; }

        public bool IsWhole
        {
            get
            {
                // Keeps the reads of the value from moving below the checks that vouch for them.
                Volatile.ReadBarrier();
                if (_holdsLock)
                {
                    return true;
                }

                var sawNoWriter = _wasUnlocked && IsUnlocked;
                return sawNoWriter && Volatile.Read(ref _record._header->Version) == Version;
            }
        }

        private bool IsUnlocked => Volatile.Read(ref _record._header->Check) != Locked;

        public void Dispose()
        {
            if (_holdsLock)
            {
                _record.Unlock(replaced: false);
            }
        }
    }
}
