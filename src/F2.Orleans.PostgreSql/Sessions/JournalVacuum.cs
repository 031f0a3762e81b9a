using F2.Orleans.PostgreSql.Database;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// Makes the space of dropped groups reusable. Autovacuum comes once a minute at best, and by then a busy journal would
/// have grown by gigabytes. PostgreSQL skips this for a role that does not own the table.
/// </summary>
internal sealed class JournalVacuum(Postgres database, SessionFate fate)
{
    private const long BytesPerVacuum = 64 << 20;

    private static readonly Statement<bool> Vacuum = Statement.Command(
        "vacuum the journal",
        "VACUUM (SKIP_LOCKED) @schema.journal, @schema.session, @schema.progress"
    ) with
    {
        ExtraTime = TimeSpan.FromMinutes(10),
    };

    private long _droppedBytes;

    /// <summary>The latest vacuum. It never fails, and ends with the session.</summary>
    public Task Running { get; private set; } = Task.CompletedTask;

    /// <summary>Starts a vacuum in the background, if one is due.</summary>
    public void NoteDropped(long bytes)
    {
        _droppedBytes += bytes;
        if (_droppedBytes >= BytesPerVacuum && Running.IsCompleted)
        {
            _droppedBytes = 0;
            Running = RunAsync();
        }
    }

    private async Task RunAsync()
    {
        // The lane logs a failure, and the next vacuum makes up for it.
        Task vacuuming = Lane.RunOnceAsync(database, Vacuum, fate.Token);
        await vacuuming.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }
}
