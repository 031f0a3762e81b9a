namespace F2.TestProcess;

/// <summary>
/// Counts each grain's acknowledged increments. A call may fail, and may then still have counted,
/// but a result that is lost, repeated, stale or empty ends the run.
/// </summary>
public sealed class Tallies(int grains)
{
    private readonly long[] _acknowledged = new long[grains];
    private readonly int[] _inDoubt = new int[grains];
    private int _errors;

    public int Errors => _errors;

    /// <summary>Increments every grain, again and again, until the work has ended, and then once more.</summary>
    public async Task RunDuringAsync(Func<IGrainFactory> factory, Func<Task> work)
    {
        var working = Task.Run(work);
        await Task.WhenAll(
            Enumerable
                .Range(0, grains)
                .Select(async key =>
                {
                    while (!working.IsCompleted)
                    {
                        await TryIncrementAsync(factory(), key);
                        await Task.Delay(20);
                    }
                })
                .Append(working)
        );
        await IncrementAllAsync(factory());
    }

    /// <summary>Tries each grain until it has counted once.</summary>
    public Task IncrementAllAsync(IGrainFactory factory) =>
        Task.WhenAll(
            Enumerable
                .Range(0, grains)
                .Select(async key =>
                {
                    for (var tries = 0; await TryIncrementAsync(factory, key) is { } failure; tries++)
                    {
                        await Task.Delay(
                            tries < 100
                                ? 200
                                : throw new InvalidOperationException($"Grain {key} does not recover.", failure)
                        );
                    }
                })
        );

    public async Task<Exception?> TryIncrementAsync(IGrainFactory factory, int key)
    {
        long count;
        try
        {
            count = (await factory.GetGrain<ITallyGrain>(key).Increment(200)).Count;
        }
        catch (Exception exception) when (exception is not InvalidDataException)
        {
            Interlocked.Increment(ref _errors);
            _inDoubt[key]++;
            return exception;
        }

        var unexplained = count - _acknowledged[key] - 1;
        if (unexplained < 0 || unexplained > _inDoubt[key])
        {
            throw new InvalidDataException(
                $"Grain {key} counted {count}, after {_acknowledged[key]} and {_inDoubt[key]} failed calls."
            );
        }

        (_acknowledged[key], _inDoubt[key]) = (count, _inDoubt[key] - (int)unexplained);
        return null;
    }
}
