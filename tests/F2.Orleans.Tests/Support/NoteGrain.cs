namespace F2.Orleans.Tests.Support;

[GenerateSerializer]
public sealed record Note
{
    [Id(0)]
    public string Text { get; set; } = "default";

    [Id(1)]
    public long Count { get; set; }
}

[GenerateSerializer]
public sealed record NoteView(string Text, long Count, string? ETag, bool Exists, Guid Activation);

public interface INoteGrain : IGrainWithStringKey
{
    Task<NoteView> Read();

    Task<NoteView> Write(string text);

    Task<long> Increment();

    Task Clear();

    Task SetWhenDeactivated(string text);
}

public sealed class NoteGrain([PersistentState("note")] IPersistentState<Note> note) : Grain, INoteGrain
{
    private readonly Guid _activation = Guid.NewGuid();
    private string? _lastWords;

    public Task<NoteView> Read() =>
        Task.FromResult(new NoteView(note.State.Text, note.State.Count, note.Etag, note.RecordExists, _activation));

    public async Task<NoteView> Write(string text)
    {
        note.State.Text = text;
        await note.WriteStateAsync();
        return await Read();
    }

    public async Task<long> Increment()
    {
        note.State.Count++;
        try
        {
            await note.WriteStateAsync();
            return note.State.Count;
        }
        catch
        {
            // Memory is ahead of storage now, or may be.
            DeactivateOnIdle();
            throw;
        }
    }

    public Task Clear() => note.ClearStateAsync();

    public Task SetWhenDeactivated(string text) => Task.FromResult(_lastWords = text);

    public override Task OnDeactivateAsync(DeactivationReason reason, CancellationToken cancellationToken) =>
        _lastWords is null ? Task.CompletedTask : Write(_lastWords);
}
