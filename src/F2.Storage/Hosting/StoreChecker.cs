using F2.Storage.Durability;
using F2.Storage.Inspection;
using F2.Storage.LocalFiles;

namespace F2.Storage.Hosting;

/// <summary>
/// Verifies or salvages a stopped store or a backup that may be damaged. It changes none of its files.
/// </summary>
internal sealed class StoreChecker : IAsyncDisposable
{
    private readonly ReadOnlyStore _store;

    private StoreChecker(ReadOnlyStore store) => _store = store;

    /// <summary>See <see cref="F2StoreOptions.Owner"/>. Empty for a store without one.</summary>
    public string Owner => _store.Manifest.Owner;

    public static async Task<StoreChecker> OpenAsync(string directory)
    {
        var files = new ReadOnlyFileSystem(directory);
        var store = await ReadOnlyStore.OpenAsync(files, isForgiving: true).ConfigureAwait(false);
        return new StoreChecker(store);
    }

    /// <summary>Reads everything, and checks every checksum.</summary>
    /// <param name="onRecord">Is called with each record that can be read.</param>
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Ends the check.</param>
    public async Task<CheckResult> VerifyAsync(
        Action<F2Record> onRecord,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        var examination = new Examination(_store);
        await examination.RunAsync(TakeAsync, progress, cancellationToken).ConfigureAwait(false);
        return ResultOf(examination);

        ValueTask TakeAsync(F2Record record)
        {
            onRecord(record);
            return ValueTask.CompletedTask;
        }
    }

    /// <summary>
    /// Copies each record that can be read into a new store, which gets this one's identity and versions.
    /// </summary>
    /// <param name="newDirectory">A directory that is new or empty.</param>
    /// <param name="onRecord">Is called with each record that can be read.</param>
    /// <param name="takesOlderValue">Decides whether a lost key gets the last of its values that can be read.</param>
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Leaves the new directory unfinished.</param>
    public async Task<SalvageResult> SalvageAsync(
        string newDirectory,
        Action<F2Record> onRecord,
        Func<byte[], bool> takesOlderValue,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        var target = NewDirectory.Open(newDirectory);
        var examination = new Examination(_store);
        var manifest = _store.Manifest;
        await StoreBuilder
            .BuildAsync(target, manifest.Owner, manifest.VersionCeiling, manifest.StoreId, FillAsync)
            .ConfigureAwait(false);
        return new SalvageResult(target.DirectoryPath, ResultOf(examination));

        async Task FillAsync(F2Store salvaged)
        {
            await examination
                .RunAsync(record => CopyAsync(record, salvaged), progress, cancellationToken)
                .ConfigureAwait(false);

            // An older value gets a new version, because its own version has been replaced once already.
            foreach (var lost in examination.Lost.Where(lost => lost.HasOlderValue && takesOlderValue(lost.Key)))
            {
                var value = await lost.ReadOlderValueAsync().ConfigureAwait(false);
                await salvaged.UpsertAsync(lost.Key, value, cancellationToken).ConfigureAwait(false);
            }
        }

        ValueTask CopyAsync(F2Record record, F2Store salvaged)
        {
            onRecord(record);
            return salvaged.Host.ImportAsync(record.Key, record.Value, record.Version);
        }
    }

    public ValueTask DisposeAsync() => _store.DisposeAsync();

    private CheckResult ResultOf(Examination examination) =>
        new()
        {
            IsSound = examination.IsSound,
            IsComplete = examination.IsComplete,
            Problems = [.. _store.Problems.Select(problem => problem.Message)],
            Consequences = [.. _store.Problems.Select(problem => problem.Consequence).OfType<string>()],
            Damage = [.. examination.Places.Select(place => new DamagedRange(place.File, place.Offset, place.Bytes))],
            HasUnreadableKeys = examination.Loss is not null,
            Lost = [.. examination.Lost.Select(lost => new LostRecord(lost.Key, lost.HasOlderValue))],
            HasTornGroup = _store.HasTornGroup,
        };
}
