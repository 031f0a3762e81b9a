using Orleans.Concurrency;
using Orleans.EventSourcing;
using Orleans.Providers;
using Orleans.Streams;
using Orleans.Streams.Core;
using Orleans.Transactions.Abstractions;

namespace F2.Orleans.Tests.Support;

public interface IListenerGrain : IGrainWithStringKey
{
    Task Subscribe(string topic);

    Task Publish(string topic, string text);

    Task<string> Heard();
}

public sealed class ListenerGrain : Grain<Note>, IListenerGrain, IStreamSubscriptionObserver
{
    public const string Streams = "streams";

    public Task Subscribe(string topic) => Topic(topic).SubscribeAsync(Hear);

    public Task Publish(string topic, string text) => Topic(topic).OnNextAsync(text);

    public Task<string> Heard() => Task.FromResult(State.Text);

    public Task OnSubscribed(IStreamSubscriptionHandleFactory handleFactory) =>
        handleFactory.Create<string>().ResumeAsync(Hear);

    private IAsyncStream<string> Topic(string topic) => this.GetStreamProvider(Streams).GetStream<string>(topic);

    private Task Hear(string text, StreamSequenceToken token)
    {
        State.Text = text;
        return WriteStateAsync();
    }
}

public interface IAccountGrain : IGrainWithStringKey
{
    [Transaction(TransactionOption.CreateOrJoin)]
    Task Add(long amount);

    [Transaction(TransactionOption.CreateOrJoin)]
    Task<long> Balance();
}

[Reentrant]
public sealed class AccountGrain([TransactionalState("balance")] ITransactionalState<Note> balance)
    : Grain,
        IAccountGrain
{
    public Task Add(long amount) =>
        balance.PerformUpdate(note =>
            note.Count =
                note.Count + amount >= 0 ? note.Count + amount : throw new InvalidOperationException("Overdrawn.")
        );

    public Task<long> Balance() => balance.PerformRead(note => note.Count);
}

public interface ITellerGrain : IGrainWithStringKey
{
    [Transaction(TransactionOption.Create)]
    Task Transfer(string payer, string payee, long amount);
}

public sealed class TellerGrain : Grain, ITellerGrain
{
    public async Task Transfer(string payer, string payee, long amount)
    {
        await GrainFactory.GetGrain<IAccountGrain>(payee).Add(amount);
        await GrainFactory.GetGrain<IAccountGrain>(payer).Add(-amount);
    }
}

public interface ILedgerGrain : IGrainWithStringKey
{
    Task Add(long amount);

    Task<(long Total, int Version)> Read();
}

[GenerateSerializer]
public sealed record Added(long Amount);

public abstract class LedgerGrain : JournaledGrain<Note, Added>, ILedgerGrain
{
    public Task Add(long amount)
    {
        RaiseEvent(new Added(amount));
        return ConfirmEvents();
    }

    public async Task<(long Total, int Version)> Read()
    {
        await RefreshNow();
        return (State.Count, Version);
    }

    protected override void TransitionState(Note state, Added @event) => state.Count += @event.Amount;
}

[LogConsistencyProvider(ProviderName = "LogStorage")]
public sealed class LogLedgerGrain : LedgerGrain;

[LogConsistencyProvider(ProviderName = "StateStorage")]
public sealed class StateLedgerGrain : LedgerGrain;
