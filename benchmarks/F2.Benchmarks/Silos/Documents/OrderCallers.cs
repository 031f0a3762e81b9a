using F2.Benchmarks.Harness;
using Orleans.Storage;

namespace F2.Benchmarks.Silos.Documents;

/// <summary>
/// Writes orders as active grains do, without reading them first. Each order has one caller, which knows its last
/// acknowledged revision and ETag.
/// </summary>
/// <param name="storage">The provider.</param>
/// <param name="orders">How many orders there are, a multiple of <see cref="Count"/>.</param>
/// <param name="stateBytes">The mean size of a serialized order.</param>
internal sealed class OrderCallers(IGrainStorage storage, int orders, int stateBytes)
{
    public const int Count = 64;

    /// <summary>Parsing costs more than writing, so only one in this many orders is read back.</summary>
    public const int CheckEvery = 5;

    private const string StateName = "order";

    private readonly int[] _revisions = new int[orders];
    private readonly string?[] _etags = new string?[orders];

    public Task LoadAsync(Meter meter) => Concurrently.RunAsync(Count, async caller =>
        {
            var tally = meter.NewTally();
            for (var number = caller; number < orders; number += Count)
            {
                await WriteAsync(tally, number, revision: 0);
            }
        });

    public Task ChangeAsync(Meter meter) => Concurrently.RunAsync(Count, async caller =>
        {
            var tally = meter.NewTally();
            var random = new Random(caller);
            while (!meter.IsStopped)
            {
                var number = caller + (Count * random.Next(orders / Count));
                await WriteAsync(tally, number, _revisions[number] + 1);
            }
        });

    public Task CheckAsync() => Concurrently.RunAsync(Count, async caller =>
        {
            for (var number = caller * CheckEvery; number < orders; number += Count * CheckEvery)
            {
                var state = new GrainState<Order>(new Order());
                await storage.ReadStateAsync(StateName, IdOf(number), state);
                Orders.Check(state.State, number, _revisions[number]);
            }
        });

    private static GrainId IdOf(int number) =>
        GrainId.Create(GrainType.Create("order"), GrainIdKeyExtensions.CreateIntegerKey(number));

    private async Task WriteAsync(Tally tally, int number, int revision)
    {
        var state = new GrainState<Order>(Orders.Make(number, revision)) { ETag = _etags[number] };
        var start = tally.Start();
        await storage.WriteStateAsync(StateName, IdOf(number), state);
        tally.End(start, 0, stateBytes);
        _revisions[number] = revision;
        _etags[number] = state.ETag;
    }
}
