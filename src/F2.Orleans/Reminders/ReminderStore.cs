using F2.Orleans.Partitions;

namespace F2.Orleans.Reminders;

/// <summary>
/// The reminders of one dataset. This silo's calls on one tree take turns, so they never conflict with each other.
/// </summary>
/// <param name="records">The dataset.</param>
/// <param name="patience">How long a call waits for its turn. It bounds the queue for a silo that is away.</param>
internal sealed class ReminderStore(ILinkedRecords records, TimeSpan patience)
{
    private readonly RangeReader _ranges = new(records);
    private readonly (ReminderTree Tree, SemaphoreSlim Turn)[] _trees =
    [
        .. Enumerable.Range(0, Position.Trees).Select(tree => (new ReminderTree(records, tree), new SemaphoreSlim(1))),
    ];

    public Task<List<ReminderEntry>> ReadRangeAsync(uint begin, uint end) =>
        _ranges.ReadAsync(PositionRange.OnRing(begin, end));

    public async Task<List<ReminderEntry>> ReadOfGrainAsync(GrainId grainId)
    {
        var hash = grainId.GetUniformHashCode();
        var range = PositionRange.OfRingHashes(hash, hash);
        var withSameHash = await _ranges.ReadTreeAsync(range.First.Tree, range).ConfigureAwait(false);
        return withSameHash.FindAll(entry => entry.GrainId == grainId);
    }

    public async Task<ReminderEntry?> ReadAsync(GrainId grainId, string name)
    {
        var named = StoredReminder.Named(grainId, name);
        using var turn = await TakeTurnAsync(named).ConfigureAwait(false);
        var found = await turn.Tree.FindAsync(named).ConfigureAwait(false);
        return found?.ToEntry();
    }

    public async Task UpsertAsync(StoredReminder reminder)
    {
        using var turn = await TakeTurnAsync(reminder).ConfigureAwait(false);
        await turn.Tree.UpsertAsync(reminder).ConfigureAwait(false);
    }

    /// <summary>Returns false if there is no such reminder, or it has another ETag.</summary>
    public async Task<bool> RemoveAsync(GrainId grainId, string name, string? etag)
    {
        var named = StoredReminder.Named(grainId, name);
        using var turn = await TakeTurnAsync(named).ConfigureAwait(false);
        return await turn.Tree.RemoveAsync(named, etag).ConfigureAwait(false);
    }

    private async ValueTask<Turn> TakeTurnAsync(StoredReminder reminder)
    {
        var (tree, turn) = _trees[reminder.Position.Tree];
        if (!await turn.WaitAsync(patience).ConfigureAwait(false))
        {
            throw new F2UnavailableException(
                $"A call on a reminder waited {patience.TotalSeconds:0.#} s behind others for the same partition. "
                    + "Nothing was changed. F2's health check says whether a silo is away."
            );
        }

        return new Turn(tree, turn);
    }

    private readonly record struct Turn(ReminderTree Tree, SemaphoreSlim Semaphore) : IDisposable
    {
        public void Dispose() => Semaphore.Release();
    }
}
