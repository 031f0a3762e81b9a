using System.Buffers;
using F2.Storage.Log;

namespace F2.Storage.Scanning;

/// <summary>Copies of the marked records of one read of the cold log, as they are stored. It can be filled again.</summary>
internal sealed class ColdLogPiece
{
    private readonly ArrayBufferWriter<byte> _bytes = new();
    private readonly List<Copy> _copies = [];

    public int Count => _copies.Count;

    /// <summary>How many records were added, with the tombstones, of which there are no copies.</summary>
    public int MetRecords { get; private set; }

    /// <summary>The address at which the next piece starts.</summary>
    public long End { get; set; }

    /// <summary>Why a marked record of this piece is missing, if one is.</summary>
    public F2StorageException? Damage { get; set; }

    /// <summary>A record. It is valid until the piece is cleared.</summary>
    public RecordContent this[int index]
    {
        get
        {
            var copy = _copies[index];
            var key = _bytes.WrittenSpan.Slice(copy.Offset, copy.KeyLength);
            var value = _bytes.WrittenSpan.Slice(copy.Offset + copy.KeyLength, copy.ValueLength);
            return new RecordContent(copy.Kind, key, value, copy.Version);
        }
    }

    public void Add(Record record)
    {
        MetRecords++;
        if (!record.Kind.IsValue())
        {
            return;
        }

        _copies.Add(new Copy(record.Kind, _bytes.WrittenCount, record.KeyLength, record.ValueLength, record.Version));
        _bytes.Write(record.Key);
        _bytes.Write(record.Value);
    }

    public void Clear()
    {
        _bytes.ResetWrittenCount();
        _copies.Clear();
        MetRecords = 0;
        Damage = null;
    }

    private readonly record struct Copy(RecordKind Kind, int Offset, int KeyLength, int ValueLength, long Version);
}
