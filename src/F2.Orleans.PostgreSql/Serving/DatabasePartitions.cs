using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Sessions;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Serving;

/// <summary>Lets calls into the partitions that this silo's session owns, while it holds its lease.</summary>
internal sealed class DatabasePartitions(SessionKeeper sessions, KeyReader reader, KeyWriter writer)
    : IPartitions,
        IMemoryReads
{
    public DeadlineTally Deadlines { get; } = new();

    public Outcome ReadFromMemory(in Operation read)
    {
        var tenure = sessions.Current?.Serving(read.Partition);
        return tenure is null ? Outcome.NotHere : reader.ReadFromMemory(tenure, read.Key);
    }

    /// <remarks>
    /// The lease is looked at once. Whatever a call then finds here was the key's state at that moment or later.
    /// </remarks>
    public ValueTask<Outcome> TryAsync(in Operation call, in Origin origin)
    {
        var session = sessions.Current;
        if (session?.Serving(call.Partition) is not { } tenure)
        {
            return new ValueTask<Outcome>(Outcome.NotHere);
        }

        var isForEarlierTenure = origin.Remote is not null && call.Epoch != tenure.Generation;
        if (isForEarlierTenure)
        {
            return new ValueTask<Outcome>(Outcome.NotHere);
        }

        var visit = new Visit(session, tenure, call.Key, origin);
        if (call.IsRead)
        {
            return reader.ReadAsync(visit);
        }

        var changing = writer.ChangeAsync(visit, call.Value, call.Expected);
        return StoredValue.DeadlineOf(call.Value) is null ? changing : NoteDeadlineAsync(changing, call);
    }

    private async ValueTask<Outcome> NoteDeadlineAsync(ValueTask<Outcome> changing, Operation change)
    {
        try
        {
            return await changing.ConfigureAwait(false);
        }
        finally
        {
            Deadlines.Note(change);
        }
    }
}
