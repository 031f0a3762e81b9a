using F2.Storage.Io;

namespace F2.TestSupport;

/// <summary>
/// The contents of one simulated file: what is on the medium, and the writes since its last sync. Blocks never change
/// once stored.
/// </summary>
internal sealed class SimulatedFile
{
    private const int BlockBytes = Disk.BlockBytes;
    private const int SectorBytes = 512;
    private static readonly byte[] Zeros = new byte[BlockBytes];

    private Dictionary<long, byte[]> _durable = [];
    private Dictionary<long, byte[]> _visible = [];
    private List<(long Block, byte[] Bytes)> _unsynced = [];
    private long _durableLength;

    public long Length { get; private set; }

    /// <summary>How much of the file's start has been given back to the disk.</summary>
    public long DiscardedBytes { get; private set; }

    public static SimulatedFile Holding(ReadOnlySpan<byte> bytes)
    {
        var file = new SimulatedFile();
        var padded = new byte[(bytes.Length + BlockBytes - 1) / BlockBytes * BlockBytes];
        bytes.CopyTo(padded);
        file.Write(0, padded);
        file.Length = bytes.Length;
        file.Sync();
        return file;
    }

    public int Read(long offset, Span<byte> destination)
    {
        var length = (int)Math.Clamp(Length - offset, 0, destination.Length);
        for (var done = 0; done < length; )
        {
            var (block, within) = Math.DivRem(offset + done, BlockBytes);
            var part = Math.Min(length - done, BlockBytes - (int)within);
            _visible.GetValueOrDefault(block, Zeros).AsSpan((int)within, part).CopyTo(destination[done..]);
            done += part;
        }

        return length;
    }

    public void Write(long offset, ReadOnlySpan<byte> data)
    {
        for (var done = 0; done < data.Length; done += BlockBytes)
        {
            var (block, bytes) = ((offset + done) / BlockBytes, data.Slice(done, BlockBytes).ToArray());
            _visible[block] = bytes;
            _unsynced.Add((block, bytes));
            Length = Math.Max(Length, offset + done + BlockBytes);
        }
    }

    public void Allocate(long bytes) => Length = _durableLength = bytes;

    /// <summary>It is durable at once, which is the worst case for whoever still needs the bytes.</summary>
    public void Discard(long bytes)
    {
        var blocks = Math.Min(bytes, Length) / BlockBytes;
        for (var block = DiscardedBytes / BlockBytes; block < blocks; block++)
        {
            _visible.Remove(block);
            _durable.Remove(block);
        }

        _unsynced.RemoveAll(write => write.Block < blocks);
        DiscardedBytes = Math.Max(DiscardedBytes, blocks * BlockBytes);
    }

    public void Sync()
    {
        _unsynced.ForEach(write => _durable[write.Block] = write.Bytes);
        _unsynced.Clear();
        _durableLength = Length;
    }

    /// <summary>
    /// What Linux does after a failed sync: the writes stay readable, but no later sync will store them.
    /// </summary>
    public void ForgetUnsynced() => _unsynced.Clear();

    public SimulatedFile Clone() =>
        new()
        {
            _durable = new(_durable),
            _visible = new(_visible),
            _unsynced = [.. _unsynced],
            _durableLength = _durableLength,
            Length = Length,
            DiscardedBytes = DiscardedBytes,
        };

    /// <summary>
    /// The file after a power loss: each unsynced sector is written, not written, or now and then left as garbage.
    /// </summary>
    public SimulatedFile AfterPowerLoss(Random random, double keepShare)
    {
        var blocks = new Dictionary<long, byte[]>(_durable);
        var length = _durableLength;
        foreach (var (block, written) in _unsynced)
        {
            var mixed = blocks.GetValueOrDefault(block, Zeros).ToArray();
            for (var sector = 0; sector < BlockBytes; sector += SectorBytes)
            {
                if (random.NextDouble() < keepShare)
                {
                    written.AsSpan(sector, SectorBytes).CopyTo(mixed.AsSpan(sector));
                }
                else if (keepShare > 0 && random.Next(4) == 0)
                {
                    random.NextBytes(mixed.AsSpan(sector, SectorBytes));
                }
            }

            blocks[block] = mixed;
            length = random.NextDouble() < keepShare ? Math.Max(length, (block + 1) * BlockBytes) : length;
        }

        var kept = blocks.Where(block => block.Key * BlockBytes < length).ToDictionary();
        return new SimulatedFile
        {
            _durable = kept,
            _visible = new(kept),
            _durableLength = length,
            Length = length,
            DiscardedBytes = Math.Min(DiscardedBytes, length),
        };
    }
}
