using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>What the upload of an embedded store logs.</summary>
internal static partial class UploadMessages
{
    [LoggerMessage(
        230,
        LogLevel.Information,
        "F2 grain storage '{Provider}' found an embedded store in '{Directory}', and checks it before it uploads it. "
            + "The silo starts after that."
    )]
    public static partial void CheckingEmbeddedStore(this ILogger logger, string provider, string directory);

    [LoggerMessage(231, LogLevel.Information, "F2 grain storage '{Provider}' has uploaded {Done} of {Total} states.")]
    public static partial void Uploading(this ILogger logger, string provider, long done, long total);

    [LoggerMessage(
        232,
        LogLevel.Information,
        "F2 grain storage '{Provider}' has moved {States} states of {Partitions} partitions into PostgreSQL. "
            + "Once every store has moved in and the database is backed up, you can delete the embedded files in "
            + "'{Directory}', but not those in its folder 'cache': hot-*, cold-*, chunks-*, index-*, journal-* and "
            + "reserve-*. Keep manifest.f2, which stops the embedded mode from starting empty there."
    )]
    public static partial void Uploaded(
        this ILogger logger,
        string provider,
        long states,
        int partitions,
        string directory
    );
}
