using System.CommandLine;
using System.Text;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

internal sealed class ListStates()
    : Verb(
        "list",
        "Lists the stored states, one a line: grain, state name, bytes and ETag.",
        "f2 list f2-data/shop/Default --type cart",
        "f2 list f2-data/shop/Default --json | jq -r .type | sort | uniq -c"
    )
{
    private readonly Option<string> _type = new("--type") { Description = "Only grains of this type." };

    protected override IEnumerable<Option> Options => [_type];

    protected override async Task<ExitCode> RunAsync(Call call)
    {
        await using var contents = await Contents.OpenAsync(call.Directory);
        var type = call.Arguments.GetValue(_type) is { } text ? Encoding.UTF8.GetBytes(text) : null;
        return await call.Terminal.WithProgressAsync("Listing", ListAsync, writesOutput: true);

        async Task<ExitCode> ListAsync(Action<double>? progress)
        {
            await foreach (var entry in contents.ScanAsync(progress, call.Cancellation))
            {
                var hasWantedType = type is null || type.SequenceEqual(entry.Name.Type);
                if (entry.Exists && hasWantedType)
                {
                    Write(call, entry);
                }
            }

            return ExitCode.Done;
        }
    }

    private static void Write(Call call, Entry entry)
    {
        if (call.IsJson)
        {
            var json = entry.Name.ToJson();
            json["etag"] = $"{entry.Version}";
            json["bytes"] = entry.Payload.Length;
            if (entry.ExpiresAt is { } expiresAt)
            {
                json["expiresAt"] = expiresAt;
            }

            call.Terminal.WriteJson(json);
            return;
        }

        List<string> columns = [entry.Name.Id];
        if (entry.Name.State is { } state)
        {
            columns.Add(state);
        }

        columns.Add($"{entry.Payload.Length}");
        columns.Add($"{entry.Version}");
        call.Terminal.WriteLine(columns);
    }
}
