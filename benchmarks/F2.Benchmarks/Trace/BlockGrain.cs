using Orleans.Concurrency;

namespace F2.Benchmarks.Trace;

public interface IBlockGrain : IGrainWithIntegerKey
{
    Task Write([Immutable] byte[] bytes);

    Task<Immutable<byte[]?>> Read();
}

[GenerateSerializer]
public sealed class Block
{
    [Id(0)]
    public byte[]? Bytes { get; set; }
}

public sealed class BlockGrain([PersistentState("block")] IPersistentState<Block> block) : Grain, IBlockGrain
{
    public Task Write(byte[] bytes)
    {
        block.State.Bytes = bytes;
        return block.WriteStateAsync();
    }

    public Task<Immutable<byte[]?>> Read() => Task.FromResult(block.State.Bytes.AsImmutable());
}
