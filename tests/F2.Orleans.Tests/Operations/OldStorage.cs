using System.Collections.Concurrent;
using Orleans.Storage;

namespace F2.Orleans.Tests.Operations;

/// <summary>A provider that outlives its silos.</summary>
internal sealed class OldStorage : IGrainStorage
{
    private readonly ConcurrentDictionary<(string, GrainId), (string Json, string ETag)> _states = new();

    public Func<Task> AfterRead { get; set; } = () => Task.CompletedTask;

    public Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState)
    {
        if (grainState.RecordExists = _states.TryGetValue((stateName, grainId), out var stored))
        {
            (grainState.State, grainState.ETag) = (
                System.Text.Json.JsonSerializer.Deserialize<T>(stored.Json),
                stored.ETag
            );
        }

        return AfterRead();
    }

    Task IGrainStorage.WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState)
    {
        _states[(stateName, grainId)] = (
            System.Text.Json.JsonSerializer.Serialize(grainState.State),
            grainState.ETag = $"{Guid.NewGuid()}"
        );
        return Task.CompletedTask;
    }

    public Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) =>
        throw new NotSupportedException();
}
