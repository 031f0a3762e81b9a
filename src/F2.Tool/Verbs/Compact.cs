using F2.Storage.Io;

namespace F2.Tool.Verbs;

internal sealed class Compact()
    : Verb(
        "compact",
        "Frees the disk space of all overwritten and cleared state. A running store does enough of this on its own.",
        "f2 compact f2-data/shop/Default"
    )
{
    protected override async Task<ExitCode> RunAsync(Call call)
    {
        var before = Directory.Exists(call.Directory) ? Size() : 0;
        await call.Terminal.WithProgressAsync("Compacting", _ =>
            WritableStore.UseAsync(call.Directory, store => store.CompactAsync(call.Cancellation))
        );
        var after = Size();
        call.Report(
            new { BytesBefore = before, BytesAfter = after },
            $"The files had {Terminal.Size(before)}, and have {Terminal.Size(after)}."
        );
        return ExitCode.Done;

        // The reserve holds no data, and opening a store may create it.
        long Size() =>
            new DirectoryInfo(call.Directory)
                .EnumerateFiles()
                .Where(file => !file.Name.StartsWith(FileFamily.Reserve.Prefix, StringComparison.Ordinal))
                .Sum(file => file.Length);
    }
}
