using System.Security.Cryptography;

namespace DurableCounter;

/// <summary>A durable entity: a number that survives crashes.</summary>
public interface ICounter : IGrainWithIntegerKey
{
    /// <summary>
    /// Adds an amount for one step of an orchestration. A step that is sent again is not added again.
    /// </summary>
    Task Add(string orchestration, int stepNumber, int amount);

    /// <summary>Adds an amount, and returns the new value once that is stored.</summary>
    Task<long> Increment(int amount);

    Task<long> GetValue();
}

[GenerateSerializer]
public sealed class CounterState
{
    [Id(0)]
    public long Value { get; set; }

    /// <summary>
    /// The last step of each orchestration that <see cref="Value"/> includes. An application that runs for long would
    /// drop the entries that are too old to be retried.
    /// </summary>
    [Id(1)]
    public Dictionary<string, int> LastSteps { get; set; } = [];

    /// <summary>What was added in each minute of the day.</summary>
    [Id(2)]
    public int[] ByMinute { get; set; } = new int[24 * 60];

    /// <summary>
    /// Random bytes that make the counters outgrow memory. Without them, F2 would compress a counter to almost nothing.
    /// </summary>
    [Id(3)]
    public byte[]? Ballast { get; set; }
}

public sealed class CounterGrain([PersistentState("counter")] IPersistentState<CounterState> counter) : Grain, ICounter
{
    public async Task Add(string orchestration, int stepNumber, int amount)
    {
        var lastStep = counter.State.LastSteps.GetValueOrDefault(orchestration);
        if (lastStep >= stepNumber)
        {
            return;
        }

        // Increment stores the amount and the step in one write, so a crash keeps both or neither.
        counter.State.LastSteps[orchestration] = stepNumber;
        await Increment(amount);
    }

    public async Task<long> Increment(int amount)
    {
        counter.State.Value += amount;
        var minuteOfDay = (int)DateTime.UtcNow.TimeOfDay.TotalMinutes;
        counter.State.ByMinute[minuteOfDay] += amount;
        counter.State.Ballast ??= RandomNumberGenerator.GetBytes(3000);
        await this.ChangeOrDeactivate(counter.WriteStateAsync);
        return counter.State.Value;
    }

    public Task<long> GetValue() => Task.FromResult(counter.State.Value);
}
