namespace DurableCounter;

/// <summary>What each step of an orchestration adds to which counters. It depends on the step's number alone.</summary>
internal static class Plan
{
    public const int Counters = 25_000;

    /// <summary>The steps that it takes to reach every counter.</summary>
    public const int StepsPerSweep = Counters / CountersPerStep;

    private const int CountersPerStep = 125;

    // A random fraction raised to this power is below 0.1 four times in five.
    private const int Skew = 10;

    /// <summary>
    /// The amount that a step adds to each of its counters, by counter. Half of the additions go to the next counters
    /// in a sweep through all of them, and half go mostly to a few popular ones.
    /// </summary>
    public static Dictionary<int, int> Additions(int step)
    {
        var random = new Random(step);
        var firstInSweep = (step % StepsPerSweep) * CountersPerStep;
        Dictionary<int, int> additions = [];
        for (var i = 0; i < CountersPerStep; i++)
        {
            additions[firstInSweep + i] = random.Next(1, 10);
            additions[Popular(random)] = random.Next(1, 10);
        }

        return additions;
    }

    /// <summary>Picks a counter, with four in five picks among the first tenth.</summary>
    public static int Popular(Random random) => (int)(Counters * Math.Pow(random.NextDouble(), Skew));
}
