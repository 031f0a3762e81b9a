using System.Diagnostics;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// One row of the table <c>session</c>, and the partitions that it owns. A silo that loses its session opens another,
/// and takes nothing over from the lost one but through the database.
/// </summary>
/// <remarks>Its asynchronous members throw <see cref="OperationCanceledException"/> once it is over.</remarks>
internal sealed class Session
{
    private readonly SessionContext _context;
    private readonly Steps _steps;
    private readonly Folder _folder;
    private readonly FoldLoop _foldLoop;
    private readonly Tenure?[] _tenures = new Tenure?[GrainKey.PartitionCount];

    public Session(Guid id, SessionContext context)
    {
        Id = id;
        _context = context;
        var dataset = context.Dataset.Number;
        Lease = new Lease(context.Times);
        Backlog = new Backlog(context.MaxBacklogBytes);
        Commits = new GroupCommit(id, Fate, Lease, Versions, context);
        _steps = new Steps(id, Fate, Commits, context.Database, dataset);
        _folder = new Folder(_steps, Fate, dataset);
        _foldLoop = new FoldLoop(() => _folder.FoldAsync(Tenures), _steps, Commits, Backlog, Fate, context);
        Fetcher = new Fetcher(id, Fate, Commits, _steps, context.Database, dataset);
    }

    public Guid Id { get; }

    public SessionFate Fate { get; } = new();

    public Lease Lease { get; }

    public Versions Versions { get; } = new();

    public Backlog Backlog { get; }

    public GroupCommit Commits { get; }

    public Fetcher Fetcher { get; }

    /// <summary>Whether the database has let it claim partitions.</summary>
    public bool IsAdmitted { get; set; }

    public List<Tenure> Tenures => [.. _tenures.OfType<Tenure>()];

    public Tenure? TenureOf(int partition) => Volatile.Read(ref _tenures[partition]);

    /// <summary>The tenure of a partition, if a call may enter it at this moment.</summary>
    public Tenure? Serving(int partition)
    {
        var tenure = TenureOf(partition);
        return tenure is { IsOpen: true } && Lease.IsHeld ? tenure : null;
    }

    /// <summary>Commits, folds and reads until the session is over. It throws only for a fault in this code.</summary>
    public async Task RunAsync()
    {
        try
        {
            await Task.WhenAll(Commits.RunAsync(), _foldLoop.RunAsync(), Fetcher.RunAsync()).ConfigureAwait(false);
        }
        catch (OperationCanceledException) when (Fate.IsOver)
        {
            // This is how each of them ends.
        }
        finally
        {
            // Writers that wait for room find their partitions closed.
            Backlog.Free(Backlog.Bytes);
            await _steps.CloseAsync().ConfigureAwait(false);
        }
    }

    /// <summary>Claims those of some partitions that still have no owner, and the generation that was seen.</summary>
    public async Task ClaimAsync(IReadOnlyDictionary<int, long> seenGenerations)
    {
        int[] partitions = [.. seenGenerations.Keys];
        var seen = Array.ConvertAll(partitions, partition => seenGenerations[partition]);
        var generations = Array.ConvertAll(partitions, _ => Generations.Next());
        var result = await _steps.ClaimAsync(partitions, seen, generations).ConfigureAwait(false);

        Versions.RaiseAbove(result.VersionFloor);
        foreach (var partition in result.Partitions)
        {
            var generation = generations[Array.IndexOf(partitions, partition)];
            var tag = _context.Tags.Claim(partition, seenGenerations[partition]);
            Volatile.Write(ref _tenures[partition], new Tenure(partition, generation, tag, Fate));
        }

        if (result.Partitions.Length > 0)
        {
            _context.News.Announce();
        }
    }

    /// <summary>A planned move. Calls wait only for the fold of what was written during the first fold.</summary>
    /// <returns>How long the partitions were closed before they were released.</returns>
    public async Task<TimeSpan> ReleaseAsync(Tenure[] tenures)
    {
        await _folder.FoldAsync(tenures).ConfigureAwait(false);

        var closedAt = Stopwatch.GetTimestamp();
        Array.ForEach(tenures, tenure => tenure.Close());
        await Task.WhenAll(tenures.Select(tenure => tenure.DrainAsync())).ConfigureAwait(false);
        await _folder.FoldAsync(tenures).ConfigureAwait(false);

        var partitions = Array.ConvertAll(tenures, tenure => tenure.Partition);
        var generations = Array.ConvertAll(tenures, _ => Generations.Next());
        await _steps.ReleaseAsync(partitions, generations).ConfigureAwait(false);
        foreach (var (tenure, generation) in tenures.Zip(generations))
        {
            _context.Tags.Keep(new KeptPartition(tenure.Partition, generation, tenure.Tag));
            Volatile.Write(ref _tenures[tenure.Partition], null);
        }

        _context.News.Announce();
        return Stopwatch.GetElapsedTime(closedAt);
    }
}
