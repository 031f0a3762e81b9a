using System.Diagnostics.CodeAnalysis;
using F2.Orleans.PostgreSql.Rows;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// Brings rows up to date with the committed changes. Only one fold runs at a time, from taking a partition's changes
/// until its rows have them. So an older value never follows a newer one, and none follows the partition's release.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "Disposing the semaphore would only strand its waiters.")]
internal sealed class Folder(Steps steps, SessionFate fate, int dataset)
{
    private readonly SemaphoreSlim _oneAtATime = new(1);

    /// <summary>
    /// Folds all that these partitions had committed before the call. It lets others fold in between.
    /// </summary>
    public async Task FoldAsync(IEnumerable<Tenure> tenures)
    {
        var remaining = new Queue<Tenure>(tenures);
        while (remaining.Count > 0)
        {
            await _oneAtATime.WaitAsync(fate.Token).ConfigureAwait(false);
            try
            {
                await FoldSomeAsync(remaining).ConfigureAwait(false);
            }
            catch
            {
                // The changes that were taken are in no later fold, so only a takeover can still fold them.
                fate.End(Ending.Stopped);
                throw;
            }
            finally
            {
                _oneAtATime.Release();
            }
        }
    }

    /// <summary>Folds whole partitions, as many as make about one statement.</summary>
    private async Task FoldSomeAsync(Queue<Tenure> remaining)
    {
        List<Tenure> taken = [];
        List<Entry> entries = [];
        long bytes = 0;
        while (entries.Count < RowBatch.MaxRows / 2 && bytes < RowBatch.MaxBytes / 2 && remaining.Count > 0)
        {
            var tenure = remaining.Dequeue();
            var changes = tenure.Unfolded.BeginFold();
            taken.Add(tenure);
            entries.AddRange(changes);
            bytes += changes.Sum(entry => (long)entry.Bytes);
        }

        foreach (var rows in RowBatch.Split(dataset, entries))
        {
            await steps.FoldAsync(rows).ConfigureAwait(false);
        }

        taken.ForEach(tenure => tenure.Unfolded.EndFold());
    }
}
