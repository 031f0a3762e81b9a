using System.CommandLine;
using System.Text;
using F2.Orleans.Records;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

internal sealed class Get()
    : Verb(
        "get",
        "Shows a grain's state.",
        "f2 get f2-data/shop/Default cart/alice",
        "f2 get f2-data/shop/Default cart/alice --state cart --json | jq .json"
    )
{
    private readonly Argument<string> _grain = new("grain")
    {
        Description = "TYPE/KEY, as 'list' shows it. In a store without grains, the key.",
    };
    private readonly Option<string> _state = new("--state")
    {
        Description = "The state's name. Without it, the whole store is searched for all states of the grain.",
    };

    protected override IEnumerable<Argument> Arguments => [_grain];

    protected override IEnumerable<Option> Options => [_state];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var contents = await Contents.OpenAsync(call.Directory);
        var id = call.Arguments.GetRequiredValue(_grain);
        var state = call.Arguments.GetValue(_state);
        var hasGrains = contents.Owner is not null;
        var names = hasGrains ? GrainNamesOf(id, state ?? "") : [new EntryName(null, Encoding.UTF8.GetBytes(id), null)];

        var mustSearch = hasGrains && state is null;
        var found = mustSearch ? await SearchAsync(call, contents, id) : await ReadAsync(contents, names);
        var entries = found.FindAll(entry => entry.Exists);
        if (entries.Count == 0)
        {
            throw NotFound(id, state, belongsHere: names.Exists(contents.Holds));
        }

        if (call.IsJson)
        {
            using var writer = new EntryWriter(call.Terminal.Output, contents);
            entries.ForEach(writer.Write);
        }
        else
        {
            entries.ForEach(entry => Show(entry, call.Terminal));
        }

        return ExitCode.Done;
    }

    /// <summary>
    /// Each way to split an id into a type and a key. Both may contain slashes, so any slash may divide them.
    /// </summary>
    private static List<EntryName> GrainNamesOf(string id, string state)
    {
        List<EntryName> names = [];
        for (var i = 0; i < id.Length; i++)
        {
            if (id[i] != '/')
            {
                continue;
            }

            var name = new EntryName(Encoding.UTF8.GetBytes(id[..i]), Encoding.UTF8.GetBytes(id[(i + 1)..]), state);
            if (name.Fits)
            {
                names.Add(name);
            }
        }

        if (names.Count == 0)
        {
            throw new ToolException(
                ExitCode.BadInput,
                $"'{id}' is not a grain's id. Write it as TYPE/KEY, as 'f2 list' shows it."
            );
        }

        return names;
    }

    /// <summary>Finds all states of a grain, which takes a scan of the whole store.</summary>
    private static Task<List<Entry>> SearchAsync(Call call, Contents contents, string id) =>
        call.Terminal.WithProgressAsync("Searching", progress =>
            contents.ScanAsync(progress, call.Cancellation).Where(entry => entry.Name.Id == id).ToListAsync().AsTask()
        );

    private static async Task<List<Entry>> ReadAsync(Contents contents, List<EntryName> names)
    {
        var entries = await Task.WhenAll(names.Select(contents.ReadAsync));
        return [.. entries.OfType<Entry>()];
    }

    private static ToolException NotFound(string id, string? state, bool belongsHere)
    {
        if (!belongsHere)
        {
            return new ToolException(
                ExitCode.NotFound,
                $"'{id}' is in a partition that another store of the cluster has. Look in that one's directory."
            );
        }

        var missing = state is null ? "state" : $"state '{state}'";
        return new ToolException(
            ExitCode.NotFound,
            $"'{id}' has no {missing} here. 'f2 list' shows those that have. "
                + "Orleans writes integer keys in hexadecimal."
        );
    }

    private static void Show(Entry entry, Terminal terminal)
    {
        var expiry = entry.ExpiresAt is { } expiresAt ? $", expires at {expiresAt}" : "";
        terminal.WriteLine($"{entry.Name}, ETag {entry.Version}{expiry}");
        var lines = entry.Kind == ValueKind.NullState ? ["null"] : Payloads.Show(entry.Payload);
        foreach (var line in lines)
        {
            terminal.WriteLine(line);
        }
    }
}
