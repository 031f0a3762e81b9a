using F2.Orleans.Embedded.State;
using F2.Storage.Hosting;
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
        var store = contents.Info;
        var cluster = contents.Cluster;
        var fileBytes = StoreDirectory.FileBytes(call.Directory);
        var datasetId = cluster?.Map?.DatasetId;
        var stores = cluster?.Map?.Stores.Count(other => other.Value.State < Orleans.F2StoreState.Drained);
        var ownedPartitions = cluster?.Held(HoldingKind.Owned).Count();

        var json = new
        {
            Kind = store.BackupTakenAt is null ? "store" : "backup",
            store.Directory,
            store.FormatVersion,
            store.StoreId,
            store.Owner,
            contents.Owner?.Service,
            contents.Owner?.Provider,
            TakenAt = store.BackupTakenAt,
            store.JournaledWrites,
            FileBytes = fileBytes,
            store.HotLogBytes,
            store.ColdLogBytes,
            store.ColdLiveBytes,
            store.ColdKeys,
            store.ChunkLogBytes,
            DatasetId = datasetId,
            Stores = stores,
            OwnedPartitions = ownedPartitions,
        };
        var dataset = datasetId is { } id ? DescribeDataset(id, stores!.Value, ownedPartitions!.Value) : null;
        call.Report(json, Lines(store, dataset, fileBytes));
        return ExitCode.Done;
    }

    private static IEnumerable<string> Lines(StoreInfo store, string? dataset, long fileBytes)
    {
        yield return Row("Directory", store.Directory);
        yield return Row("Holds", DescribeKind(store));
        yield return Row("Format", $"version {store.FormatVersion}");
        yield return Row("Store", $"{store.StoreId}");
        if (store.Owner.Length > 0)
        {
            yield return Row("Owner", store.Owner);
        }

        if (dataset is not null)
        {
            yield return Row("Dataset", dataset);
        }

        yield return Row("Files", Terminal.Size(fileBytes));
        yield return Row("Journal", $"{Terminal.Count(store.JournaledWrites, "write")} since the checkpoint");
        yield return Row("Hot log", Terminal.Size(store.HotLogBytes));

        var liveKeys = $"{Terminal.Count(store.ColdKeys, "key")} in {Terminal.Size(store.ColdLiveBytes)}";
        yield return Row("Cold log", $"{Terminal.Size(store.ColdLogBytes)}, with {liveKeys}");
        yield return Row("Cold index", Terminal.Size(store.ChunkLogBytes));
    }

    private static string Row(string label, string text) => $"{label, -12}{text}";

    private static string DescribeKind(StoreInfo store)
    {
        if (store.BackupTakenAt is { } takenAt)
        {
            return $"a backup from {takenAt:u}";
        }

        return store.HasJournal ? "a store that was not closed" : "a store that was closed";
    }

    private static string DescribeDataset(Guid id, int stores, int ownedPartitions) =>
        $"{id}, with {Terminal.Count(stores, "store")}. This one owns {Terminal.Count(ownedPartitions, "partition")}.";
}
