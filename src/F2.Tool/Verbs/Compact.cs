using F2.Storage.Hosting;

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
        var before = Directory.Exists(call.Directory) ? StoreDirectory.DataBytes(call.Directory) : 0;
        await call.Terminal.WithProgressAsync("Compacting", _ =>
            StoreDirectory.ChangeAsync(call.Directory, store => store.CompactAsync(call.Cancellation))
        );
        var after = StoreDirectory.DataBytes(call.Directory);
        call.Report(
            new { BytesBefore = before, BytesAfter = after },
            $"The files had {Terminal.Size(before)}, and have {Terminal.Size(after)}."
        );
        return ExitCode.Done;
    }
}
