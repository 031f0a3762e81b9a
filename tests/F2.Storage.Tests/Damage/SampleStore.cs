namespace F2.Storage.Tests.Damage;

/// <summary>
/// A killed store with every kind of file. Most keys have an older value in a lower tier,
/// so that a record that is skipped instead of reported shows as a stale read.
/// </summary>
internal sealed class SampleStore
{
    public const int Keys = 160;

    private readonly (byte[]? Value, F2Version Version)[] _expected = new (byte[]?, F2Version)[Keys];

    public SimulatedDisk Disk { get; private set; }

    public static async Task<SampleStore> CreateAsync(ulong hashMask = ulong.MaxValue)
    {
        var (sample, disk) = (new SampleStore(), new SimulatedDisk());
        await using var store = await disk.OpenAsync(Tiny.Manual with { HashMask = hashMask });
        await sample.WriteAsync(store, "cold", Enumerable.Range(0, 140));
        await store.CompactAsync();
        await sample.WriteAsync(store, "superseded", Enumerable.Range(40, 20));
        await store.CheckpointAsync();
        await sample.WriteAsync(store, "hot", Enumerable.Range(20, 60));
        await store.CheckpointAsync();
        for (var group = 0; group < 10; group++)
        {
            await sample.WriteAsync(store, "journaled", [group, 30 + group, 145 + group]);
        }

        // The journal closes its last group when writes pause.
        await Gate.UntilAsync(() => !store.Engine.Journal!.HasUnclosedGroup);
        sample.Disk = disk.AfterKill();
        return sample;
    }

    public static byte[] KeyOf(int key) => $"key {key}".Utf8();

    public (byte[]? Value, F2Version Version) Expected(int key) => _expected[key];

    /// <summary>Fails on any wrong, stale or absent value, and returns the errors by key.</summary>
    public async Task<Dictionary<int, F2StorageException>> CheckAsync(F2Store store)
    {
        Dictionary<int, F2StorageException> errors = [];
        for (var key = 0; key < Keys; key++)
        {
            try
            {
                var (value, version) = await store.GetAsync(KeyOf(key));
                Assert.True(
                    version == _expected[key].Version && value.AsSpan().SequenceEqual(_expected[key].Value),
                    $"Key {key} was misread."
                );
            }
            catch (F2StorageException exception)
            {
                errors[key] = exception;
            }
        }

        return errors;
    }

    /// <summary>
    /// Fails on a wrong record, or on a missing one whose read works, and returns the error that ended the scan.
    /// </summary>
    public async Task<Exception?> CheckScanAsync(F2Store store, ICollection<int> unreadable)
    {
        List<F2Version> versions = [];
        var failure = await Xunit.Record.ExceptionAsync(async () =>
        {
            await foreach (var record in store.ScanAsync())
            {
                versions.Add(record.Version);
            }
        });
        Assert.Equal(
            _expected
                .Where((key, index) => key.Version.Exists && !unreadable.Contains(index))
                .Select(key => key.Version.Value)
                .Order(),
            versions
                .Select(version => version.Value)
                .Except(unreadable.Select(key => _expected[key].Version.Value))
                .Order()
        );
        return failure;
    }

    private Task WriteAsync(F2Store store, string tier, IEnumerable<int> keys) =>
        Task.WhenAll(
            keys.Select(async key =>
            {
                var value = $"{tier} value of {key}.".PadRight(key % 25 == 0 ? 3000 : 90, '-').Utf8();
                if (tier != "cold" && key % 7 == 0)
                {
                    await store.DeleteAsync(KeyOf(key));
                    _expected[key] = default;
                }
                else
                {
                    _expected[key] = (value, await store.UpsertAsync(KeyOf(key), value));
                }
            })
        );
}
