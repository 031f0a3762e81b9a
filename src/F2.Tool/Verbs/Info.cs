using F2.Orleans.Cluster.State;
using F2.Storage.Durability;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

internal sealed class Info()
    : Verb(
        "info",
        "Shows whose store or backup a directory holds, and how large its parts are.",
        "f2 info f2-data/shop/Default",
        "f2 info /backups/shop --json"
    )
{
    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var contents = await Contents.OpenAsync(call.Directory);
        var (store, cluster, files) = (contents.Store, contents.Cluster, new DirectoryInfo(call.Directory).GetFiles());
        var (manifest, backup, tiers) = (store.Manifest, store.Files.Backup, store.Manifest.Tiers);
        var info = new
        {
            Kind = backup is null ? "store" : "backup",
            Directory = store.Files.Disk.Files.DirectoryPath,
            FormatVersion = Manifest.FormatVersion,
            manifest.StoreId,
            manifest.Owner,
            contents.Owner?.Service,
            contents.Owner?.Provider,
            backup?.TakenAt,
            store.JournaledWrites,
            FileBytes = files.Sum(file => file.Length),
            HotLogBytes = tiers.Hot.End - tiers.Hot.Begin,
            ColdLogBytes = tiers.Cold.End - tiers.Cold.Begin,
            tiers.ColdLiveBytes,
            tiers.ColdKeys,
            ChunkLogBytes = tiers.Chunks.End - tiers.Chunks.Begin,
            cluster?.Map?.DatasetId,
            Stores = cluster?.Map?.Stores.Count(other => other.Value.State < Orleans.F2StoreState.Drained),
            OwnedPartitions = cluster?.Held(HoldingKind.Owned).Count(),
        };
        (string Label, string? Text)[] rows =
        [
            ("Directory", info.Directory),
            (
                "Holds",
                backup is not null ? $"a backup from {backup.TakenAt:u}"
                : manifest.HasJournal ? "a store that was not closed"
                : "a store that was closed"
            ),
            ("Format", $"version {info.FormatVersion}"),
            ("Store", $"{info.StoreId}"),
            ("Owner", info.Owner.Length == 0 ? null : info.Owner),
            (
                "Dataset",
                info.DatasetId is null
                    ? null
                    : $"{info.DatasetId}, with {Terminal.Count(info.Stores!.Value, "store")}. This one owns {Terminal.Count(info.OwnedPartitions!.Value, "partition")}."
            ),
            ("Files", Terminal.Size(info.FileBytes)),
            ("Journal", $"{Terminal.Count(info.JournaledWrites, "write")} since the checkpoint"),
            ("Hot log", Terminal.Size(info.HotLogBytes)),
            (
                "Cold log",
                $"{Terminal.Size(info.ColdLogBytes)}, with {Terminal.Count(info.ColdKeys, "key")} in {Terminal.Size(info.ColdLiveBytes)}"
            ),
            ("Cold index", Terminal.Size(info.ChunkLogBytes)),
        ];
        call.Report(info, rows.Where(row => row.Text is not null).Select(row => $"{row.Label, -12}{row.Text}"));
        return ExitCode.Done;
    }
}
