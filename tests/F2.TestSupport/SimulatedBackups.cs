using F2.Storage;
using F2.Storage.Backups;

namespace F2.TestSupport;

/// <summary>Backups and restores between simulated disks.</summary>
internal static class SimulatedBackups
{
    public static async Task<F2BackupResult> BackUpAsync(
        this F2Store store,
        SimulatedDisk target,
        CancellationToken cancellationToken = default
    )
    {
        using var backup = new PendingBackup(target.Mount());
        await store.Engine.Backup.StageAsync(backup, afterCut: null, cancellationToken);
        return await backup.CommitAsync();
    }

    public static async Task<SimulatedDisk> RestoreAsync(this SimulatedDisk backup, SimulatedDisk? target = null)
    {
        using var source = await ClosedStore.OpenAsync(backup.Mount());
        await source.RestoreAsync((target ??= new SimulatedDisk()).Mount, progress: null, default);
        return target;
    }

    /// <summary>Every file with a hash of its contents, to show that nothing changed.</summary>
    public static string Fingerprint(this SimulatedDisk disk) =>
        string.Join(
            '\n',
            disk.Names.Select(name =>
                $"{name} {Convert.ToHexString(System.Security.Cryptography.SHA256.HashData(disk.Contents(name)))}"
            )
        );

    /// <summary>All keys, versions and values, in an order that does not depend on the store.</summary>
    public static async Task<string> DumpAsync(this F2Store store) =>
        string.Join(
            '\n',
            await store
                .ScanAsync()
                .Select(record =>
                    $"{Convert.ToHexString(record.Key.Span)} {record.Version} "
                    + $"{Convert.ToBase64String(record.Value.Span)}"
                )
                .Order(StringComparer.Ordinal)
                .ToListAsync()
        );

    public static async Task<string> DumpAsync(this SimulatedDisk disk)
    {
        await using var store = await disk.OpenAsync();
        return await store.DumpAsync();
    }
}
