using System.CommandLine;
using System.Text;
using F2.Orleans.Storage;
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
        var (id, state) = (call.Arguments.GetRequiredValue(_grain), call.Arguments.GetValue(_state));
        var names = NamesOf(id, state ?? "", contents.Owner is not null);
        var found =
            state is null && contents.Owner is not null
                ? await call.Terminal.WithProgressAsync("Searching", progress =>
                    contents
                        .ScanAsync(progress, call.Cancellation)
                        .Where(entry => entry.Name.Id == id)
                        .ToListAsync()
                        .AsTask()
                )
                : [.. (await Task.WhenAll(names.Select(contents.ReadAsync))).OfType<Entry>()];
        if (!found.Exists(entry => entry.Exists))
        {
            throw new ToolException(
                ExitCode.NotFound,
                names.Exists(contents.Holds)
                    ? $"'{id}' has no state{(state is null ? "" : $" '{state}'")} here. 'f2 list' shows those that have. Orleans writes integer keys in hexadecimal."
                    : $"'{id}' is in a partition that another store of the cluster has. Look in that one's directory."
            );
        }

        using var writer = new EntryWriter(call.Terminal.Output, contents);
        foreach (var entry in found.Where(entry => entry.Exists))
        {
            if (call.IsJson)
            {
                writer.Write(entry);
                continue;
            }

            call.Terminal.WriteLine($"{entry.Name}, ETag {entry.Version}");
            foreach (var line in entry.Kind == ValueKind.NullState ? ["null"] : Payloads.Show(entry.Payload))
            {
                call.Terminal.WriteLine(line);
            }
        }

        return ExitCode.Done;
    }

    /// <summary>Both a type and a key may hold a slash, so each may be the one between them.</summary>
    private static List<EntryName> NamesOf(string id, string state, bool hasGrains) =>
        !hasGrains ? [new EntryName(null, Encoding.UTF8.GetBytes(id), null)]
        : id.Index()
            .Where(character => character.Item == '/')
            .Select(slash => new EntryName(
                Encoding.UTF8.GetBytes(id[..slash.Index]),
                Encoding.UTF8.GetBytes(id[(slash.Index + 1)..]),
                state
            ))
            .Where(name => name.Fits)
            .ToList()
            is { Count: > 0 } names
            ? names
        : throw new ToolException(
            ExitCode.BadInput,
            $"'{id}' is not a grain's id. Write it as TYPE/KEY, as 'f2 list' shows it."
        );
}
