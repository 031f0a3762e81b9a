using System.CommandLine;
using F2.Orleans.Storage;
using F2.Storage;
using F2.Storage.Durability;
using F2.Storage.Inspection;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

/// <summary>Reads the file twice: first to check all of it, and only then to write.</summary>
internal sealed class Import()
    : Verb(
        "import",
        "Stores the states of a JSON Lines file, in a new store or over those of an existing one. It checks the whole file first.",
        "f2 import f2-data/shop/Default shop.jsonl",
        "f2 import f2-data/staging/Default shop.jsonl --service staging",
        "echo '{\"type\":\"cart\",\"key\":\"alice\",\"state\":\"cart\",\"json\":{\"Items\":[]}}' | f2 import f2-data/shop/Default -"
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
        using var file = await OpenAsync(call);
        var existing =
            File.Exists(Path.Combine(call.Directory, ManifestFile.Name))
            && !File.Exists(Path.Combine(call.Directory, NewDirectory.UnfinishedMark))
                ? await Contents.OpenAsync(call.Directory)
                : null;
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
                ReadAsync(call, file, plan, progress, _ => default)
            );
        }
        catch (FormatException exception)
        {
            throw new ToolException(ExitCode.BadInput, $"{exception.Message} Nothing was changed.");
        }
        finally
        {
            await (existing?.DisposeAsync() ?? default);
        }

        // Versions are kept only in a new store. In another, a key may have had its version before, with another value.
        var records = 0L;
        var owner = plan.Owner
            ?? throw new ToolException(
                ExitCode.BadInput,
                "The file has no records, and so does not say whose the new store is. Add --service and --provider."
            );
        try
        {
            await (
                existing is null
                    ? StoreBuilder.BuildAsync(
                        NewDirectory.Open(call.Directory),
                        owner,
                        plan.LastVersion,
                        replacedStore: null,
                        FillAsync
                    )
                    : WritableStore.UseAsync(call.Directory, FillAsync)
            );
        }
        catch (Exception exception) when (exception is FormatException || (existing is not null && records > 0))
        {
            call.Terminal.Warn(
                $"The import stopped after {Terminal.Count(records, "record")}, which may be in the store. Run it again to finish it."
            );
            _ =
                exception is FormatException
                    ? throw new ToolException(
                        ExitCode.BadInput,
                        $"The file changed after it was checked. {exception.Message}"
                    )
                    : 0;
            throw;
        }

        call.Report(
            new
            {
                Directory = Path.GetFullPath(call.Directory),
                Records = records,
                plan.Skipped,
                IsNewStore = existing is null,
            },
            $"Imported {Terminal.Count(records, "record")} into {(existing is null ? "a new" : "the")} store in '{Path.GetFullPath(call.Directory)}'."
                + (plan.Skipped == 0 ? "" : $" Passed over {plan.Skipped:N0} that belong in other stores.")
        );
        return ExitCode.Done;

        async Task FillAsync(F2Store store)
        {
            plan.ThrowIfChanged(existing?.Owner is null ? null : await Contents.ReadClusterAsync(store));
            await call.Terminal.WithProgressAsync("Importing", progress =>
                ReadAsync(call, file, plan, progress, async entry =>
                {
                    var (key, value) = (
                        entry.Name.ToStoredKey(),
                        entry.Name.Type is null ? entry.Payload : StoredValue.Of(entry.Kind, entry.Payload.Span)
                    );
                    await (
                        existing is null && entry.Version != 0
                            ? store.Host.ImportAsync(key, value, new F2Version(entry.Version))
                            : new(store.UpsertAsync(key, value).AsTask())
                    );
                    records++;
                })
            );
        }
    }

    private static async Task ReadAsync(
        Call call,
        Stream file,
        ImportPlan plan,
        Action<double>? progress,
        Func<Entry, ValueTask> take
    )
    {
        var length = Math.Max(1.0, file.Length);
        plan.Restart();
        foreach (var (number, line) in TextLines.Read(file))
        {
            call.Cancellation.ThrowIfCancellationRequested();
            Entry? entry;
            try
            {
                entry = plan.Admit(EntryParser.Parse(line));
            }
            catch (FormatException exception)
            {
                throw new FormatException($"Line {number}: {exception.Message}");
            }

            await (entry is null ? default : take(entry));
            progress?.Invoke(file.Position / length);
        }
    }

    /// <summary>A pipe can be read only once, so it is kept in a temporary file.</summary>
    private async Task<Stream> OpenAsync(Call call)
    {
        var path = call.Arguments.GetRequiredValue(_file);
        var source =
            path == "-" ? call.Terminal.Input
            : File.Exists(path) ? File.OpenRead(path)
            : throw new ToolException(
                ExitCode.BadInput,
                $"There is no file '{Path.GetFullPath(path)}'. Check the path."
            );
        if (path != "-" && source.CanSeek)
        {
            return source;
        }

        var copy = new FileStream(
            Path.GetTempFileName(),
            FileMode.Open,
            FileAccess.ReadWrite,
            FileShare.None,
            1 << 16,
            FileOptions.DeleteOnClose
        );
        try
        {
            await source.CopyToAsync(copy, call.Cancellation).WaitAsync(call.Cancellation);
            return copy;
        }
        catch
        {
            await copy.DisposeAsync();
            throw;
        }
    }
}
