using F2.Storage.Index;

namespace F2.Storage.Scanning;

/// <summary>
/// Decides how a scan gets the records of each chain. If the cold index alone tells which records of a chain are live,
/// they are marked, to be read later in the order of the log. Any other chain has to be followed record by record.
/// </summary>
/// <param name="hotChains">The chains of the shard that reached into the hot log before its chunks were read, sorted.</param>
/// <param name="marks">Gets the live records, or is null if all chains are to be followed.</param>
internal sealed class ChainSorter(List<ulong> hotChains, RecordMarks? marks)
{
    private readonly HashSet<ulong> _toFollow = [];
    private readonly HashSet<ulong> _hashes = [];
    private int _nextHot;

    /// <summary>Takes the shard's next chunk. Marks what it can, and returns the other chains, in order.</summary>
    public List<ulong> Sort(ScannedChunk chunk)
    {
        _toFollow.Clear();
        _hashes.Clear();
        while (_nextHot < hotChains.Count && hotChains[_nextHot] < chunk.End)
        {
            _toFollow.Add(hotChains[_nextHot]);
            _nextHot++;
        }

        foreach (var entry in chunk.Entries)
        {
            if (IsIn(chunk, entry) && !CanMark(chunk, entry))
            {
                _toFollow.Add(entry.Hash.Chain);
            }
        }

        foreach (var entry in chunk.Entries)
        {
            if (IsIn(chunk, entry) && !_toFollow.Contains(entry.Hash.Chain))
            {
                marks!.Add(entry.Extent.Address);
            }
        }

        return [.. _toFollow.Order()];
    }

    private static bool IsIn(ScannedChunk chunk, ColdEntry entry) =>
        entry.Hash.Chain >= chunk.Begin && entry.Hash.Chain < chunk.End;

    private bool CanMark(ScannedChunk chunk, ColdEntry entry)
    {
        // A loss may hide a newer record of any key in the chunk.
        if (marks is null || chunk.Damage is not null)
        {
            return false;
        }

        // After damage, a key can have two entries, and only their records tell that apart from a collision.
        var isFirstOfItsHash = _hashes.Add(entry.Hash.Bits);
        var address = entry.Extent.Address;
        return isFirstOfItsHash && address >= marks.Range.Begin && address < marks.Range.End;
    }
}
