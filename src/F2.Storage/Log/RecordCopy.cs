using F2.Storage.Memory;

namespace F2.Storage.Log;

/// <summary>A private, verified copy of a record, which needs no epoch protection.</summary>
internal sealed class RecordCopy(NativeBuffer buffer, Record record, bool hasValue) : IDisposable
{
    /// <summary>The value limit of a read that wants only the header and the key.</summary>
    public const int KeyOnly = 0;

    /// <summary>The value limit of a read that wants the value, however long.</summary>
    public const int Whole = int.MaxValue;

    /// <summary>Valid until this is disposed, and whole only if it <see cref="HasValue"/>.</summary>
    public Record Record => record;

    public RecordKind Kind => record.Kind;

    public KeyState State => record.State;

    public long Previous => record.Previous;

    public int Size => record.Size;

    public ReadOnlySpan<byte> Key => record.Key;

    public bool HasValue => hasValue;

    public ReadOnlySpan<byte> Value
    {
        get
        {
            if (!hasValue)
            {
                throw new InvalidOperationException("The record was read without its value.");
            }

            return record.Value;
        }
    }

    public void Dispose() => buffer.Dispose();
}
