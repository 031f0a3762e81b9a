using F2.Orleans.Embedded.State;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>Each reason why an embedded store cannot move in, with its cure.</summary>
internal static class Refusals
{
    private const string UseAnotherSchema =
        "Datasets are never merged. Correct the connection string, or set Schema to one that is not in use.";

    private const string UseTheCurrentDirectory =
        "Start this silo on the store's current directory, or on an empty one if that has moved in. "
        + "'f2 export' still reads the state that is in this one.";

    private const string TooLateToRunEmbedded =
        " If another store has moved in already, it is too late for that: see 'Merge by hand' in changing-modes.md.";

    public static UploadRefusedException Restored() =>
        new(
            "It was restored or salvaged, and does not know yet which partitions are still its own. "
                + "Run it in the embedded mode until it serves, and then change the mode."
                + TooLateToRunEmbedded
        );

    public static UploadRefusedException Contested() =>
        new(
            "Some partitions of its cluster have two histories. "
                + "Run the cluster in the embedded mode, call ResolveConflictsAsync, and then change the mode."
                + TooLateToRunEmbedded
        );

    public static UploadRefusedException Lacking() =>
        new(
            "It lacks partitions that were handed to it after its backup. Restore a later backup, or run it in the "
                + "embedded mode and call ResetMissingPartitionsAsync. Then change the mode."
                + TooLateToRunEmbedded
        );

    public static UploadRefusedException InHandoff(ClusterMap map, Guid source) =>
        new(
            $"It stopped in the middle of a handoff from {map.Describe(source)}, which alone knows the outcome. "
                + "Move that store in first, or run both in the embedded mode until the handoff has ended. "
                + "If that store is lost, give it up and move all others in first, since one of them may know."
        );

    public static UploadRefusedException Superseded() =>
        new(
            "Its cluster has gone on without it: it is an old copy, or was declared lost, or was replaced by a "
                + $"restored one. {UseTheCurrentDirectory}"
        );

    public static UploadRefusedException Overtaken() =>
        new(
            "Its upload was taken over by another silo, or the database lost a part of it. "
                + "Stop any silo that runs on a copy of this directory, and start this one again."
        );

    /// <param name="verdict">What the SQL function <c>begin_upload</c> returned.</param>
    public static UploadRefusedException Of(string verdict) =>
        verdict switch
        {
            "other dataset" => new($"The dataset there came from another embedded dataset. {UseAnotherSchema}"),
            "has state" => new($"The dataset there has state of its own. {UseAnotherSchema}"),
            "in use" => new(
                "The dataset there was created empty, and a silo is using it or crashed while it did. "
                    + "Stop that silo. If it has crashed, start it again and stop it. Then start this one."
            ),
            "moved in" => new($"That store has moved in already, so this is a copy of it. {UseTheCurrentDirectory}"),
            "not awaited" => new(
                "Another store has uploaded some of its partitions already, or they were given up. "
                    + UseTheCurrentDirectory
            ),
            "older copy" => new(
                $"A newer copy of some of its partitions has begun to move in. {UseTheCurrentDirectory}"
            ),
            _ => Overtaken(),
        };
}
