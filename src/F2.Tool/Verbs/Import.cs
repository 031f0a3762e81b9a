using System.CommandLine;
using F2.Storage;
using F2.Storage.Hosting;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

/// <summary>Reads the file twice: first to check all of it, and only then to write.</summary>
internal sealed class Import()
    : Verb(
        "import",
        "Stores the states and reminders of a JSON Lines file, in a new store or over those of an existing one. "
            + "It checks the whole file first.",
        "f2 import f2-data/shop/Default shop.jsonl",
        "f2 import f2-data/staging/Default shop.jsonl --service staging",
        "echo '{\"type\":\"cart\",\"key\":\"alice\",\"state\":\"cart\",\"json\":{\"Items\":[]}}' "
            + "| f2 import f2-data/shop/Default -"
    )
{
    private readonly Argument<string> _file = PathArgument("file", "The file to read, or '-' for the standard input.");
    private readonly Option<string> _service = new("--service")
    {
        Description = "The ServiceId that the states are for, whatever the file says.",
    };
    private readonly Option<string> _provider = new("--provider")
    {
        Description = "The provider name that they are for, whatever the file says.",
    };
    private readonly Option<bool> _onlyOwned = new("--only-owned")
    {
        Description = "In a store of a cluster, pass over the states that belong in other stores.",
    };

    protected override IEnumerable<Argument> Arguments => [_file];

    protected override IEnumerable<Option> Options => [_service, _provider, _onlyOwned];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        var path = call.Arguments.GetRequiredValue(_file);
        using var file = await ImportFile.OpenAsync(path, call.Terminal.Input, call.Cancellation);
        var plan = await CheckAsync(call, file);
        var records = await WriteAsync(call, file, plan);
        Report(call, plan, records);
        return ExitCode.Done;
    }

    /// <summary>The second pass. Returns the number of records that it stored.</summary>
    private static async Task<long> WriteAsync(Call call, ImportFile file, ImportPlan plan)
    {
        if (plan.Owner is not { } owner)
        {
            throw new ToolException(
                ExitCode.BadInput,
                "The file has no records, and so does not say whose the new store is. Add --service and --provider."
            );
        }

        var records = 0L;
        try
        {
            if (plan.IsNewStore)
            {
                await StoreDirectory.BuildAsync(call.Directory, owner, plan.LastVersion, FillAsync);
            }
            else
            {
                // A crash must not keep the link to a node of reminders without the node.
                await StoreDirectory.ChangeAsync(call.Directory, FillAsync, keepsOrder: plan.HasReminders);
            }

            return records;
        }
        catch (FormatException exception)
        {
            WarnOfPartialImport(call, records);
            throw new ToolException(ExitCode.BadInput, $"The file changed after it was checked. {exception.Message}");
        }
        catch (Exception) when (!plan.IsNewStore && records > 0)
        {
            WarnOfPartialImport(call, records);
            throw;
        }

        async Task FillAsync(F2Store store)
        {
            await plan.ThrowIfChangedAsync(store);
            var filler = new StoreFiller(store, plan.IsNewStore);
            if (plan.MustNoteDeadlines)
            {
                await filler.NoteDeadlinesAsync();
            }

            await call.Terminal.WithProgressAsync("Importing", progress =>
                file.ReadAsync(plan, TakeAsync, progress, call.Cancellation)
            );

            async ValueTask TakeAsync(ParsedLine line)
            {
                await filler.StoreAsync(line);
                records++;
            }
        }
    }

    private static void WarnOfPartialImport(Call call, long records) =>
        call.Terminal.Warn(
            $"The import stopped after {Terminal.Count(records, "record")}, which may be in the store. "
                + "Run it again to finish it."
        );

    private static void Report(Call call, ImportPlan plan, long records)
    {
        var directory = Path.GetFullPath(call.Directory);
        var store = plan.IsNewStore ? "a new store" : "the store";
        var text = $"Imported {Terminal.Count(records, "record")} into {store} in '{directory}'.";
        if (plan.Skipped > 0)
        {
            text += $" Passed over {plan.Skipped:N0} that belong in other stores.";
        }

        var json = new
        {
            Directory = directory,
            Records = records,
            plan.Skipped,
            plan.IsNewStore,
        };
        call.Report(json, text);
    }

    /// <summary>The first pass, which changes nothing.</summary>
    private async Task<ImportPlan> CheckAsync(Call call, ImportFile file)
    {
        var hasStore = StoreDirectory.HoldsStore(call.Directory);
        await using var existing = hasStore ? await Contents.OpenAsync(call.Directory) : null;
        var plan = new ImportPlan(
            existing,
            call.Arguments.GetValue(_service),
            call.Arguments.GetValue(_provider),
            call.Arguments.GetValue(_onlyOwned)
        );
        try
        {
            existing?.ThrowIfInHandoff();
            await call.Terminal.WithProgressAsync("Checking", progress =>
                file.ReadAsync(plan, _ => ValueTask.CompletedTask, progress, call.Cancellation)
            );
            return plan;
        }
        catch (FormatException exception)
        {
            throw new ToolException(ExitCode.BadInput, $"{exception.Message} Nothing was changed.");
        }
    }
}
