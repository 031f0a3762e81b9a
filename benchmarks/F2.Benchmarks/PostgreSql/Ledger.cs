namespace F2.Benchmarks.PostgreSql;

/// <summary>
/// How many writes each key is known to have had, from 0 for a key not seen yet. A key has one writer at a time.
/// </summary>
internal sealed class Ledger(int keys)
{
    private readonly long[] _writes = new long[keys];

    public int Keys => keys;

    public void NoteRead(int key, long writes)
    {
        if (_writes[key] == 0)
        {
            _writes[key] = writes;
        }
        else if (_writes[key] != writes)
        {
            throw new BenchmarkException(
                $"Key {key} was read as of write {writes}, but its last acknowledged write was {_writes[key]}."
            );
        }
    }

    public void NoteWrite(int key, long writes)
    {
        if (writes != _writes[key] + 1)
        {
            throw new BenchmarkException($"Write {writes} of key {key} came after write {_writes[key]}.");
        }

        _writes[key] = writes;
    }
}
