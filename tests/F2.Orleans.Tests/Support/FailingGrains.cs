using F2.Storage;
using F2.TestClient;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;
using Orleans.Core;
using Orleans.Storage;

namespace F2.Orleans.Tests.Support;

public sealed class FailingGrain : Grain, IFailingGrain
{
    /// <summary>A provider that waits for a second silo, which never comes.</summary>
    public const string AwayProvider = "away";

    public Task Fail(Trouble trouble, StateCall stateCall)
    {
        // This is what IPersistentState and Grain<T> call, but it does not read at activation.
        var provider = trouble == Trouble.Away ? AwayProvider : "Default";
        var name = trouble == Trouble.LongKey ? Failures.LongName : $"{trouble}";
        var storage = ServiceProvider.GetRequiredKeyedService<IGrainStorage>(provider);
        var state = new StateStorageBridge<Note>(name, GrainContext, storage);
        return stateCall switch
        {
            StateCall.Read => state.ReadStateAsync(),
            StateCall.Write => state.WriteStateAsync(),
            _ => state.ClearStateAsync(),
        };
    }

    /// <summary>The clauses are those of docs/errors.md.</summary>
    public async Task<string> Handle(Trouble trouble, StateCall stateCall)
    {
        try
        {
            await Fail(trouble, stateCall);
            return "no failure";
        }
        catch (F2UnavailableException)
        {
            return "away";
        }
        catch (OrleansException exception) when (exception.InnerException is F2StorageException storage)
        {
            return $"{storage.Error}";
        }
        catch (OrleansException exception) when (exception.InnerException is ArgumentException or InvalidDataException)
        {
            return "does not fit";
        }
    }

    public async Task ListWhileAway() =>
        await ServiceProvider.GetRequiredKeyedService<F2GrainStorage>(AwayProvider).ListStatesAsync().CountAsync();

    public Task BackUpOverOtherFiles()
    {
        var away = ServiceProvider.GetRequiredService<IOptionsMonitor<F2GrainStorageOptions>>().Get(AwayProvider);
        var occupied = Path.GetDirectoryName(away.DataDirectory)!;
        return ServiceProvider.GetRequiredService<F2GrainStorage>().BackupAsync(occupied);
    }
}

public sealed class StrandedGrain([PersistentState("note", FailingGrain.AwayProvider)] IPersistentState<Note> note)
    : Grain,
        IStrandedGrain
{
    public Task Activate() => Task.FromResult(note.State);
}

public sealed class UnreadableGrain : Grain<Note>, IUnreadableGrain
{
    public Task Activate() => Task.CompletedTask;
}
