namespace F2.Storage.Tests.Crashes;

/// <summary>One write or delete of a workload, with the ledger's times of its start and its acknowledgement.</summary>
internal sealed class LedgerEntry(byte[]? value, long started)
{
    public byte[]? Value => value;

    public long Started => started;

    /// <summary>When its writer, or anyone who read it, was first told of it.</summary>
    public long Acknowledged { get; set; } = long.MaxValue;

    public F2Version? Version { get; set; }
}

/// <summary>
/// What a workload wrote and when, so that for any moment it can tell what a crash may leave. Each key has one writer.
/// </summary>
internal sealed class Ledger
{
    public const int Keys = 120;

    private readonly List<LedgerEntry>[] _entries;
    private readonly long _versionFloor;
    private long _now;

    public Ledger((byte[]? Value, F2Version Version)[] initial, long versionFloor)
    {
        _entries = Array.ConvertAll(initial, key => new List<LedgerEntry>
        {
            new(key.Value, 0) { Acknowledged = 0, Version = key.Version },
        });
        _versionFloor = versionFloor;
    }

    /// <summary>The start of the last checkpoint that completed.</summary>
    public long Checkpointed { get; set; }

    public long Tick() => Interlocked.Increment(ref _now);

    public LedgerEntry Last(int key)
    {
        lock (_entries)
        {
            return _entries[key][^1];
        }
    }

    public LedgerEntry Start(int key, byte[]? value)
    {
        lock (_entries)
        {
            _entries[key].Add(new LedgerEntry(value, Tick()));
            return _entries[key][^1];
        }
    }

    public void Acknowledge(LedgerEntry entry, F2Version version)
    {
        Assert.True(
            !version.Exists || version.Value > _versionFloor,
            $"Version {version} is not above all that were issued before the crash."
        );
        lock (_entries)
        {
            (entry.Version, entry.Acknowledged) = (version, Math.Min(entry.Acknowledged, Tick()));
        }
    }

    /// <summary>A value that anyone has read must survive, whether or not its writer has heard back.</summary>
    public void Saw(int key, byte[] value)
    {
        lock (_entries)
        {
            var entry = _entries[key]
                .FindLast(entry => value.AsSpan().SequenceEqual(entry.Value) && entry.Value is not null);
            Assert.True(entry is not null, $"Key {key} was read with a value that nobody wrote.");
            entry.Acknowledged = Math.Min(entry.Acknowledged, Tick());
        }
    }

    /// <summary>Forgets a write that the store refused, so that it must not appear.</summary>
    public void Refused(int key)
    {
        lock (_entries)
        {
            _entries[key].RemoveAt(_entries[key].Count - 1);
        }
    }

    public long HighestVersionBy(long time) =>
        Math.Max(
            _versionFloor,
            _entries
                .SelectMany(key => key)
                .Where(entry => entry.Started <= time)
                .Max(entry => entry.Version?.Value ?? 0)
        );

    /// <summary>Checks what a store holds after a crash.</summary>
    /// <param name="found">Each key's value and version.</param>
    /// <param name="safe">All that was acknowledged by this time must have survived.</param>
    /// <param name="crash">Nothing that started after this time can be there.</param>
    /// <param name="isPrefix">
    /// Whether a write that survived also vouches for all that completed before it started.
    /// </param>
    public void Check((byte[]? Value, F2Version Version)[] found, long safe, long crash, bool isPrefix)
    {
        if (isPrefix)
        {
            safe = Math.Max(
                safe,
                Enumerable
                    .Range(0, Keys)
                    .Max(key =>
                        _entries[key].Find(entry => Matches(entry, key) && entry.Value is not null)?.Started ?? 0
                    )
            );
        }

        for (var key = 0; key < Keys; key++)
        {
            var oldest = _entries[key].FindLastIndex(entry => entry.Acknowledged <= safe);
            if (!_entries[key].Skip(oldest).Any(entry => entry.Started <= crash && Matches(entry, key)))
            {
                Assert.Fail(
                    $"Key {key} has version {found[key].Version}, from write "
                        + $"{_entries[key].FindLastIndex(entry => Matches(entry, key))} of its "
                        + $"{_entries[key].Count}, but write {oldest} was safe."
                );
            }
        }

        bool Matches(LedgerEntry entry, int key) =>
            (entry.Value is null) == (found[key].Value is null)
            && (entry.Version ?? found[key].Version) == found[key].Version
            && entry.Value.AsSpan().SequenceEqual(found[key].Value);
    }
}
