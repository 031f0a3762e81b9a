using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Sessions;

namespace F2.Orleans.PostgreSql.Serving;

/// <summary>One call on one key, inside the partition that let it in.</summary>
internal readonly record struct Visit(Session Session, Tenure Tenure, byte[] Key, Origin Origin)
{
    /// <summary>
    /// Returns false if the call gives up first. Nothing has been changed yet, so it may be cancelled.
    /// </summary>
    public ValueTask<bool> WaitAsync(Task task) => Waits.UntilAsync(task, Origin.GiveUpAt, Origin.CancellationToken);

    /// <summary>Returns false, without the turn, if the call gives up or the partition closes.</summary>
    public async ValueTask<bool> TryTakeTurnAsync()
    {
        while (!Tenure.Turns.TryTake(Key))
        {
            if (!await WaitAsync(Tenure.Turns.WhenEnded(Key)).ConfigureAwait(false))
            {
                return false;
            }
        }

        if (Tenure.IsOpen)
        {
            return true;
        }

        EndTurn();
        return false;
    }

    public void EndTurn() => Tenure.Turns.End(Key);
}
