using F2.Orleans.Ownership;
using F2.Storage;

namespace F2.Orleans.Listing;

/// <summary>
/// Lists this store's states page by page. A cursor takes the partitions that are served here when it opens. If one
/// moves away, its records stay until the cursor has ended, so a key that is live throughout is still met, once.
/// </summary>
internal sealed class ListServer(F2Store store, IOwnership ownership, NodeSettings settings) : IListCalls
{
    private const int MaxPageBytes = 256 << 10;

    private readonly Dictionary<Guid, ListCursor> _cursors = [];

    public Task<ListPage?> ListAsync(ListRequest request)
    {
        lock (_cursors)
        {
            if (request.Sequence == ListRequest.Close)
            {
                Close(request.Id);
            }
            else if (request.Sequence == 0 && !_cursors.ContainsKey(request.Id))
            {
                _cursors[request.Id] = Open(request);
            }

            if (!_cursors.TryGetValue(request.Id, out var cursor))
            {
                return Task.FromResult<ListPage?>(null);
            }

            return cursor.PageAsync(request.Sequence);
        }
    }

    /// <summary>
    /// The partitions whose records must stay. A later cursor takes only those that are still served.
    /// </summary>
    public HashSet<int> PartitionsInUse()
    {
        lock (_cursors)
        {
            foreach (var (id, _) in _cursors.Where(cursor => cursor.Value.IsAbandoned))
            {
                Close(id);
            }

            return [.. _cursors.Values.SelectMany(cursor => cursor.Partitions)];
        }
    }

    /// <summary>Needs the lock. The scan ends in the background, because it may be waiting for the disk.</summary>
    private void Close(Guid id)
    {
        if (_cursors.Remove(id, out var cursor))
        {
            Task.Run(() => cursor.DisposeAsync().AsTask()).Ignore();
        }
    }

    private ListCursor Open(ListRequest request)
    {
        int[] served = [.. request.Partitions.Where(partition => ownership.ServedEpoch(partition) is not null)];
        var callersLimit = request.MaxMessageBytes == 0 ? int.MaxValue : request.MaxMessageBytes;
        var messageBytes = Math.Min(callersLimit, settings.MaxMessageBytes);

        // A quarter leaves room for the longest key on top, under the lowest limit that is supported.
        var pageBytes = Math.Min(MaxPageBytes, messageBytes / 4);
        var pageTime = settings.CallTimeout / 2;
        return new ListCursor(served, request.Type, pageBytes, pageTime, store.ScanAsync());
    }
}
