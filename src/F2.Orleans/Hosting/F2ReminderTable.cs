using F2.Orleans.Reminders;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Hosting;

/// <summary>Orleans' table of reminders, in the store of one F2 provider.</summary>
internal sealed class F2ReminderTable(ReminderChoice choice, IServiceProvider services) : IReminderTable
{
    private F2GrainStorage? _storage;

    private ReminderStore Reminders
    {
        get
        {
            _storage ??= services.GetRequiredKeyedService<F2GrainStorage>(choice.Provider);
            return _storage.Reminders;
        }
    }

    /// <summary>The provider opens and closes its store with the silo, so there is nothing to start.</summary>
    public Task StartAsync(CancellationToken cancellationToken = default) => Task.CompletedTask;

    public async Task<ReminderTableData> ReadRows(GrainId grainId) =>
        new(await Reminders.ReadOfGrainAsync(grainId).ConfigureAwait(false));

    public async Task<ReminderTableData> ReadRows(uint begin, uint end) =>
        new(await Reminders.ReadRangeAsync(begin, end).ConfigureAwait(false));

    public Task<ReminderEntry?> ReadRow(GrainId grainId, string reminderName) =>
        Reminders.ReadAsync(grainId, reminderName);

    /// <summary>As in Orleans' own providers, it replaces the reminder whatever ETag the entry has.</summary>
    public async Task<string?> UpsertRow(ReminderEntry entry)
    {
        var reminder = StoredReminder.Of(entry, StoredReminder.NewETag());
        await Reminders.UpsertAsync(reminder).ConfigureAwait(false);
        return reminder.ETag;
    }

    public Task<bool> RemoveRow(GrainId grainId, string reminderName, string eTag) =>
        Reminders.RemoveAsync(grainId, reminderName, eTag);

    public async Task TestOnlyClearTable()
    {
        const int RemovalsAtOnce = 256;
        var all = await Reminders.ReadRangeAsync(0, 0).ConfigureAwait(false);
        var options = new ParallelOptions { MaxDegreeOfParallelism = RemovalsAtOnce };
        await Parallel.ForEachAsync(all, options, RemoveAsync).ConfigureAwait(false);

        ValueTask RemoveAsync(ReminderEntry entry, CancellationToken _) =>
            new(Reminders.RemoveAsync(entry.GrainId, entry.ReminderName, entry.ETag));
    }
}
