using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Orleans.Cluster.Listing;

/// <param name="Id">Names the cursor.</param>
/// <param name="Sequence">The page, counted from 0, or <see cref="Close"/>.</param>
/// <param name="Partitions">What the caller has yet to list.</param>
/// <param name="Type">The grain type to list, if not all.</param>
/// <param name="MaxMessageBytes">The caller's limit on a page, or 0 from a caller of protocol 0.</param>
[GenerateSerializer, Immutable, Alias("f2.list")]
internal sealed record ListRequest(Guid Id, int Sequence, int[] Partitions, byte[]? Type, int MaxMessageBytes = 0)
{
    public const int Close = -1;
}

[GenerateSerializer, Immutable, Alias("f2.listed")]
internal readonly record struct ListedState(ReadOnlyMemory<byte> Key, long Version, int SizeBytes);

/// <param name="Partitions">Those of the requested partitions that this cursor lists.</param>
/// <param name="States">The next states, perhaps none.</param>
/// <param name="IsLast">Whether the cursor has reached its end.</param>
/// <param name="Failure">What kept it from listing all, on its last page.</param>
[GenerateSerializer, Immutable, Alias("f2.page")]
internal sealed record ListPage(int[] Partitions, ListedState[] States, bool IsLast, Exception? Failure);

/// <summary>
/// Lists this store's states page by page. A cursor takes the partitions that are served here when it opens. If one moves away, its records stay
/// until the cursor has ended, so a key that is live throughout is still met, once.
/// </summary>
internal sealed class ListServer(Node node)
{
    private const int MaxScannedPerPage = 2048;
    private const int MaxScannedBytesPerPage = 16 << 20;
    private const int MaxPageBytes = 256 << 10;

    private readonly Dictionary<Guid, Cursor> _cursors = [];

    /// <summary>How long a cursor whose caller may be gone is kept.</summary>
    public static TimeSpan Patience { get; } = TimeSpan.FromMinutes(10);

    /// <summary>Returns null if there is no such cursor or page. A page that is asked for again is the same.</summary>
    public Task<ListPage?> AnswerAsync(ListRequest request)
    {
        lock (_cursors)
        {
            if (request.Sequence == ListRequest.Close)
            {
                _cursors.Remove(request.Id);
            }
            else if (request.Sequence == 0 && !_cursors.ContainsKey(request.Id))
            {
                _cursors[request.Id] = new Cursor(
                    [.. request.Partitions.Where(node.Serves)],
                    request.Type,
                    PageBytesFor(request),
                    node.Store.ScanAsync().GetAsyncEnumerator()
                );
            }

            return _cursors.GetValueOrDefault(request.Id)?.PageAsync(request.Sequence)
                ?? Task.FromResult<ListPage?>(null);
        }
    }

    /// <summary>The partitions whose records must stay. A cursor that opens later takes only those that are still served.</summary>
    public HashSet<int> PartitionsInUse()
    {
        lock (_cursors)
        {
            foreach (var (id, _) in _cursors.Where(cursor => cursor.Value.IsAbandoned))
            {
                _cursors.Remove(id);
            }

            return [.. _cursors.Values.SelectMany(cursor => cursor.Partitions)];
        }
    }

    /// <summary>A page ends with the key that takes it past this size, so it leaves room for the longest one.</summary>
    private int PageBytesFor(ListRequest request)
    {
        var callersLimit = request.MaxMessageBytes == 0 ? int.MaxValue : request.MaxMessageBytes;
        return Math.Min(MaxPageBytes, Math.Min(callersLimit, node.Settings.MaxMessageBytes) / 4);
    }

    /// <summary>A scan holds nothing but managed memory between its records, so a cursor can simply be dropped.</summary>
    private sealed class Cursor(int[] partitions, byte[]? type, int pageBytes, IAsyncEnumerator<F2Record> records)
    {
        private readonly HashSet<int> _partitions = [.. partitions];
        private Task<ListPage?> _page = Task.FromResult<ListPage?>(null);
        private int _sequence = -1;
        private long _usedAt;

        public int[] Partitions => partitions;

        public bool IsAbandoned => _page.IsCompleted && Environment.TickCount64 - _usedAt > Patience.TotalMilliseconds;

        public Task<ListPage?>? PageAsync(int sequence)
        {
            _usedAt = Environment.TickCount64;
            if (sequence == _sequence + 1 && _page.IsCompleted)
            {
                (_sequence, _page) = (sequence, Task.Run(FillAsync));
            }

            return sequence == _sequence ? _page : null;
        }

        private async Task<ListPage?> FillAsync()
        {
            List<ListedState> states = [];
            try
            {
                for (
                    int scanned = 0, scannedBytes = 0, bytes = 0;
                    scanned < MaxScannedPerPage && scannedBytes < MaxScannedBytesPerPage && bytes < pageBytes;
                    scanned++
                )
                {
                    if (partitions.Length == 0 || !await records.MoveNextAsync().ConfigureAwait(false))
                    {
                        return new ListPage(partitions, [.. states], IsLast: true, Failure: null);
                    }

                    var record = records.Current;
                    scannedBytes += record.Value.Length;
                    if (
                        _partitions.Contains(Operation.PartitionOf(record.Key.Span))
                        && !StoredValue.IsCleared(record.Value)
                        && (type is null || GrainKey.HasType(record.Key.Span, type))
                    )
                    {
                        states.Add(
                            new ListedState(
                                record.Key,
                                record.Version.Value,
                                StoredValue.Parse(record.Value).Payload.Length
                            )
                        );
                        bytes += MessageLimit.BytesOf(record.Key.Length, valueBytes: 0);
                    }
                }

                return new ListPage(partitions, [.. states], IsLast: false, Failure: null);
            }
            catch (F2StorageException exception)
            {
                return new ListPage(partitions, [.. states], IsLast: true, exception);
            }
        }
    }
}
