namespace F2.TestProcess;

public interface ITallyGrain : IGrainWithIntegerKey
{
    /// <summary>Adds one, and returns the count and ETag that were stored.</summary>
    Task<(long Count, string? ETag)> Increment(int ballastBytes);

    Task<(long Count, string? ETag)> Read();
}

[GenerateSerializer]
public sealed class Tally
{
    [Id(0)]
    public long Count { get; set; }

    /// <summary>
    /// Makes the state large. Every byte is the low byte of the count, so that a mix of two states shows.
    /// </summary>
    [Id(1)]
    public byte[] Ballast { get; set; } = [];

    /// <summary>Random bytes, which keep the state large once it is compressed.</summary>
    [Id(2)]
    public byte[] Noise { get; set; } = [];
}

public sealed class TallyGrain([PersistentState("tally")] IPersistentState<Tally> tally) : Grain, ITallyGrain
{
    public async Task<(long Count, string? ETag)> Increment(int ballastBytes)
    {
        tally.State = new Tally
        {
            Count = tally.State.Count + 1,
            Ballast = new byte[ballastBytes],
            Noise = new byte[ballastBytes],
        };
        Random.Shared.NextBytes(tally.State.Noise);
        tally.State.Ballast.AsSpan().Fill((byte)tally.State.Count);
        try
        {
            await tally.WriteStateAsync();
        }
        catch
        {
            // Memory is ahead of storage now, or may be.
            DeactivateOnIdle();
            throw;
        }

        return await Read();
    }

    public Task<(long Count, string? ETag)> Read() =>
        tally.State.Ballast.AsSpan().ContainsAnyExcept((byte)tally.State.Count)
            ? throw new InvalidDataException("The state is torn.")
            : Task.FromResult((tally.State.Count, tally.Etag));
}
