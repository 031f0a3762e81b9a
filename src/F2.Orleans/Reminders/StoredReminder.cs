using System.Buffers.Binary;
using System.Globalization;
using System.IO.Hashing;
using System.Text;

namespace F2.Orleans.Reminders;

/// <summary>
/// One reminder as a leaf stores it: its position, ETag, start and period, and then its identity. That is the lengths
/// of its grain type, grain key and name, followed by those three.
/// </summary>
internal readonly struct StoredReminder
{
    private const int PositionOffset = 0;
    private const int ETagOffset = 8;
    private const int StartOffset = 16;
    private const int PeriodOffset = 24;
    private const int IdentityOffset = 32;
    private const int TextOffset = IdentityOffset + (3 * sizeof(ushort));

    // A time's ticks need 62 bits. Its kind is kept in the two above them.
    private const int KindShift = 62;
    private const ulong TicksMask = (1UL << KindShift) - 1;

    private static readonly UTF8Encoding StrictUtf8 = new(
        encoderShouldEmitUTF8Identifier: false,
        throwOnInvalidBytes: true
    );

    private StoredReminder(ReadOnlyMemory<byte> bytes) => Bytes = bytes;

    public ReadOnlyMemory<byte> Bytes { get; }

    public Position Position => new(BinaryPrimitives.ReadUInt64LittleEndian(Bytes.Span[PositionOffset..]));

    public string ETag => ReadInt64(ETagOffset).ToString(CultureInfo.InvariantCulture);

    private ReadOnlySpan<byte> Identity => Bytes.Span[IdentityOffset..];

    /// <param name="entry">The reminder. Its own ETag is ignored.</param>
    /// <param name="etag">The number that is to be its ETag.</param>
    /// <exception cref="ArgumentException">A part of its identity is too long, or its name is not Unicode.</exception>
    public static StoredReminder Of(ReminderEntry entry, long etag)
    {
        var type = entry.GrainId.Type.AsSpan();
        var key = entry.GrainId.Key.AsSpan();
        var name = EncodeName(entry.ReminderName);
        var bytes = new byte[TextOffset + type.Length + key.Length + name.Length];
        WritePart(bytes, part: 0, TextOffset, type, "grain type");
        WritePart(bytes, part: 1, TextOffset + type.Length, key, "grain key");
        WritePart(bytes, part: 2, TextOffset + type.Length + key.Length, name, "name");

        var identityHash = (uint)XxHash3.HashToUInt64(bytes.AsSpan(IdentityOffset));
        var position = Position.Of(entry.GrainId.GetUniformHashCode(), identityHash);
        var start = (ulong)entry.StartAt.Ticks | ((ulong)entry.StartAt.Kind << KindShift);
        BinaryPrimitives.WriteUInt64LittleEndian(bytes.AsSpan(PositionOffset), position.Bits);
        BinaryPrimitives.WriteInt64LittleEndian(bytes.AsSpan(ETagOffset), etag);
        BinaryPrimitives.WriteUInt64LittleEndian(bytes.AsSpan(StartOffset), start);
        BinaryPrimitives.WriteInt64LittleEndian(bytes.AsSpan(PeriodOffset), entry.Period.Ticks);
        return new StoredReminder(bytes);
    }

    /// <summary>A reminder that only stands for its identity, to look another up by.</summary>
    public static StoredReminder Named(GrainId grainId, string name) =>
        Of(new ReminderEntry { GrainId = grainId, ReminderName = name }, etag: 0);

    /// <summary>An ETag that a reminder is all but certain not to have had before.</summary>
    public static long NewETag() => Random.Shared.NextInt64(1, long.MaxValue);

    /// <summary>Reads the reminder with which some bytes start, or returns null if they end too early.</summary>
    public static StoredReminder? FirstIn(ReadOnlyMemory<byte> bytes)
    {
        if (bytes.Length < TextOffset)
        {
            return null;
        }

        var start = new StoredReminder(bytes);
        var length = TextOffset + start.LengthOf(part: 0) + start.LengthOf(part: 1) + start.LengthOf(part: 2);
        return length <= bytes.Length ? new StoredReminder(bytes[..length]) : null;
    }

    /// <summary>Whether both are of the same grain, and have the same name.</summary>
    public bool IsSameAs(StoredReminder other) => Identity.SequenceEqual(other.Identity);

    public ReminderEntry ToEntry()
    {
        var text = Bytes.Span[TextOffset..];
        var type = text[..LengthOf(part: 0)];
        var key = text.Slice(type.Length, LengthOf(part: 1));
        var name = text[(type.Length + key.Length)..];
        var start = (ulong)ReadInt64(StartOffset);
        return new ReminderEntry
        {
            GrainId = new GrainId(new GrainType(type.ToArray()), new IdSpan(key.ToArray())),
            ReminderName = Encoding.UTF8.GetString(name),
            StartAt = new DateTime((long)(start & TicksMask), (DateTimeKind)(start >> KindShift)),
            Period = TimeSpan.FromTicks(ReadInt64(PeriodOffset)),
            ETag = ETag,
        };
    }

    private static byte[] EncodeName(string name)
    {
        ArgumentNullException.ThrowIfNull(name);
        try
        {
            return StrictUtf8.GetBytes(name);
        }
        catch (EncoderFallbackException exception)
        {
            throw new ArgumentException(
                "A reminder's name has half of a surrogate pair, so it is not Unicode. Use whole characters.",
                exception
            );
        }
    }

    private static void WritePart(Span<byte> bytes, int part, int offset, ReadOnlySpan<byte> text, string what)
    {
        if (text.Length > ushort.MaxValue)
        {
            throw new ArgumentException(
                $"A reminder's {what} has {text.Length} bytes, and F2 takes at most {ushort.MaxValue}. "
                    + "Use a shorter one."
            );
        }

        BinaryPrimitives.WriteUInt16LittleEndian(bytes[LengthOffsetOf(part)..], (ushort)text.Length);
        text.CopyTo(bytes[offset..]);
    }

    private static int LengthOffsetOf(int part) => IdentityOffset + (part * sizeof(ushort));

    private int LengthOf(int part) => BinaryPrimitives.ReadUInt16LittleEndian(Bytes.Span[LengthOffsetOf(part)..]);

    private long ReadInt64(int offset) => BinaryPrimitives.ReadInt64LittleEndian(Bytes.Span[offset..]);
}
