using F2.Orleans.Partitions;
using F2.Storage;

namespace F2.Orleans.Tests.Reminders;

/// <summary>Records in memory, with a hook before each call, so that a test can interleave, fail and count them.</summary>
internal sealed class MemoryRecords : ILinkedRecords
{
    private Dictionary<byte[], (byte[] Value, long Version)> _records = new(KeyComparer.Instance);
    private readonly Lock _gate = new();
    private long _lastVersion;
    private int _epoch;
    private int _reads;
    private int _changes;

    /// <summary>Runs before each call takes effect. If it throws, the call does not.</summary>
    public Func<Operation, Task> Before { get; set; } = _ => Task.CompletedTask;

    /// <summary>Runs after each change. If it throws, the caller does not learn of that change.</summary>
    public Action<Operation> After { get; set; } = _ => { };

    /// <summary>Says which changes are refused, as they are while a silo has a wrong view of the custody.</summary>
    public Func<Operation, bool> Refuses { get; set; } = _ => false;

    public int Reads => _reads;

    public int Changes => _changes;

    public int Count => _records.Count;

    public Custody CustodyOf(int partition) => new(Silo: null, _epoch);

    public async ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken)
    {
        Interlocked.Increment(ref _reads);
        await Before(new Operation(OperationKind.Read, key));
        lock (_gate)
        {
            var (value, version) = _records.GetValueOrDefault(key);
            return new Outcome(OutcomeKind.Done, version, value);
        }
    }

    public ValueTask<F2WriteResult> ChangeInCustodyAsync(in Operation change, Custody custody) =>
        MakeAsync(change, custody);

    /// <summary>Returns an action that takes all records back to how they are now, as a restore does.</summary>
    public Action BackUp()
    {
        var backup = new Dictionary<byte[], (byte[], long)>(_records, KeyComparer.Instance);
        return () =>
        {
            _records = new(backup, KeyComparer.Instance);
            _epoch++;
        };
    }

    private async ValueTask<F2WriteResult> MakeAsync(Operation change, Custody custody)
    {
        Interlocked.Increment(ref _changes);
        await Before(change);
        F2WriteResult result;
        lock (_gate)
        {
            var isAllowed = custody == CustodyOf(change.Partition) && !Refuses(change);
            result = isAllowed ? Apply(change) : default;
        }

        After(change);
        return result;
    }

    private F2WriteResult Apply(Operation change)
    {
        var version = _records.GetValueOrDefault(change.Key).Version;
        if (change.Expected is { } expected && expected != version)
        {
            return new F2WriteResult(Succeeded: false, new F2Version(version));
        }

        if (change.Value is null)
        {
            _records.Remove(change.Key);
            return new F2WriteResult(Succeeded: true, F2Version.None);
        }

        _lastVersion++;
        _records[change.Key] = (change.Value, _lastVersion);
        return new F2WriteResult(Succeeded: true, new F2Version(_lastVersion));
    }
}
