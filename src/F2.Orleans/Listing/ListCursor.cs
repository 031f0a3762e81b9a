using F2.Orleans.Messaging;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Listing;

/// <summary>One scan of this silo's store, cut into pages. Its server calls it under a lock.</summary>
/// <param name="partitions">The partitions to list.</param>
/// <param name="type">The grain type to list, or null for all.</param>
/// <param name="pageBytes">A page ends with the key that takes it past this size.</param>
/// <param name="pageTime">A page waits no longer than this for the scan, so that its caller does not time out.</param>
/// <param name="scan">The scan.</param>
internal sealed class ListCursor(
    int[] partitions,
    byte[]? type,
    int pageBytes,
    TimeSpan pageTime,
    IAsyncEnumerable<F2Record> scan
) : IAsyncDisposable
{
    // A page also ends when it has taken long, even if none of the records was wanted.
    private const int MaxScannedRecords = 2048;
    private const int MaxScannedBytes = 16 << 20;

    private readonly HashSet<int> _wanted = [.. partitions];
    private readonly CancellationTokenSource _closed = new();
    private IAsyncEnumerator<F2Record>? _records;

    // A move to the next record that the last page could not wait for.
    private Task<bool>? _slowMove;
    private Task<ListPage?> _page = Task.FromResult<ListPage?>(null);
    private int _sequence = -1;
    private long _usedAt;

    /// <summary>How long a cursor whose caller may be gone is kept.</summary>
    public static TimeSpan Patience { get; } = TimeSpan.FromMinutes(10);

    public int[] Partitions => partitions;

    public bool IsAbandoned => _page.IsCompleted && Environment.TickCount64 - _usedAt > Patience.TotalMilliseconds;

    /// <summary>Gives the current page again, or the one after it. For any other, the result is null.</summary>
    public Task<ListPage?> PageAsync(int sequence)
    {
        _usedAt = Environment.TickCount64;
        if (sequence == _sequence + 1 && _page.IsCompleted)
        {
            _sequence = sequence;
            _page = Task.Run(FillAsync);
        }

        return sequence == _sequence ? _page : Task.FromResult<ListPage?>(null);
    }

    /// <summary>Stops the scan, which lets go of the files that it keeps. No page may be asked for after this.</summary>
    public async ValueTask DisposeAsync()
    {
        // An enumerator cannot be disposed while it is moving.
        await _closed.CancelAsync().ConfigureAwait(false);
        await ((Task)_page).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await (_slowMove ?? Task.CompletedTask).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (_records is not null)
        {
            await _records.DisposeAsync().ConfigureAwait(false);
        }

        _closed.Dispose();
    }

    private async Task<ListPage?> FillAsync()
    {
        List<ListedState> states = [];
        try
        {
            var isLast = partitions.Length == 0 || await ScanAsync(states).ConfigureAwait(false);
            return new ListPage(partitions, [.. states], isLast, Failure: null);
        }
        catch (F2StorageException exception)
        {
            return new ListPage(partitions, [.. states], IsLast: true, exception);
        }
        catch (OperationCanceledException) when (_closed.IsCancellationRequested)
        {
            return null;
        }
    }

    /// <summary>Adds the states of one page, and returns whether the scan has reached its end.</summary>
    private async Task<bool> ScanAsync(List<ListedState> states)
    {
        var records = _records ??= scan.GetAsyncEnumerator(_closed.Token);
        using var timeIsUp = new CancellationTokenSource(pageTime);
        var scannedRecords = 0;
        var scannedBytes = 0;
        var listedBytes = 0;
        while (scannedRecords < MaxScannedRecords && scannedBytes < MaxScannedBytes && listedBytes < pageBytes)
        {
            var move = _slowMove ?? records.MoveNextAsync().AsTask();
            await ((Task)move).WaitAsync(timeIsUp.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (!move.IsCompleted)
            {
                _slowMove = move;
                return false;
            }

            _slowMove = null;
            if (!await move.ConfigureAwait(false))
            {
                return true;
            }

            var record = records.Current;
            scannedRecords++;
            scannedBytes += record.Value.Length;
            if (IsWanted(record))
            {
                var sizeBytes = StoredValue.Parse(record.Value).Payload.Length;
                var deadline = StoredValue.DeadlineOf(record.Value.Span);
                states.Add(new ListedState(record.Key, record.Version.Value, sizeBytes, deadline));
                listedBytes += MessageLimit.BytesOf(record.Key.Length, valueBytes: 0);
            }
        }

        return false;
    }

    private bool IsWanted(F2Record record)
    {
        var key = record.Key.Span;
        if (
            !_wanted.Contains(GrainKey.PartitionOf(key))
            || OwnKeys.Contains(key)
            || StoredValue.IsCleared(record.Value)
        )
        {
            return false;
        }

        return type is null || GrainKey.HasType(key, type);
    }
}
