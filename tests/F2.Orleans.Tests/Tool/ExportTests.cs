using System.Text;
using System.Text.Json;
using F2.Orleans.Tests.Clusters;
using F2.Storage;
using Orleans.Storage;

namespace F2.Orleans.Tests.Tool;

public sealed class ExportTests : IDisposable
{
    private const string Line =
        """{"service":"tests","type":"note","key":"é1","state":"note","json":{"Text":"café"}}""";

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [Fact]
    public async Task Export_then_import_gives_the_same_bytes_and_ETags_whatever_the_keys_and_states_hold()
    {
        byte[]?[] payloads =
        [
            null,
            [],
            [0, 255, 10],
            [0xC3],
            .. new[]
            {
                "{\"a\": 1.50,  \"a\":\"é\\u00e9\"}",
                "{\r\n  \"indented\": [1, 2]\r\n}",
                " 1 ",
                "null",
                "\"\\ud800\"",
                " \"\\ud800\"",
                "\"\u009b\u2028\"",
                "\uFEFF{}",
                "{broken",
                "text\nlines",
                new string('[', 400) + new string(']', 400),
                new string('[', 600) + new string(']', 600),
                $"\"{new string('x', 3_000_000)}\"",
            }.Select(text => text.Utf8()),
        ];
        GrainId[] ids =
        [
            GrainId.Create("a/b", "c"),
            GrainId.Create("a", "b/c"),
            GrainId.Create("é\t\"", "\u001b[2J\n"),
            new(new GrainType([0xFF]), new IdSpan([0xC3, 0])),
        ];
        var states = ids.SelectMany(id =>
                payloads.Select(
                    (payload, index) =>
                        (Id: id, Name: index == 0 ? "" : $"s\n{index}", State: new GrainState<byte[]>(payload))
                )
            )
            .ToList();
        await using (var silo = await StartAsync("original"))
        {
            await Task.WhenAll(states.Select(state => silo.Storage.WriteStateAsync(state.Name, state.Id, state.State)));
            await silo.Storage.ClearStateAsync("cleared", ids[0], new GrainState<byte[]>());
        }

        Assert.Equal(
            states.Count + 1,
            (await ToolRun.OkAsync("export", _root["original"], _root["all.jsonl"], "--json"))
                .Json.GetProperty("records")
                .GetInt32()
        );
        await ToolRun.OkAsync("import", _root["copy"], _root["all.jsonl"]);

        var lines = await ToolRun.ExportAsync(_root["copy"]);
        Assert.Equal(await ToolRun.ExportAsync(_root["original"]), lines);
        Assert.Contains(lines, line => line.Contains("\"json\":{\"a\": 1.50,", StringComparison.Ordinal));
        Assert.Contains(lines, line => line.Contains("\"json\":{\"indented\":[1,2]}", StringComparison.Ordinal));
        Assert.Contains(lines, line => line.EndsWith("\"cleared\":true}", StringComparison.Ordinal));
        Assert.DoesNotContain(string.Concat(lines), char.IsControl);
        await using var copy = await StartAsync("copy");
        foreach (var (id, name, written) in states)
        {
            var read = new GrainState<byte[]>();
            await copy.Storage.ReadStateAsync(name, id, read);
            Assert.Equal(written.ETag, read.ETag);
            Assert.True(read.State.AsSpan().SequenceEqual(written.State));
            await copy.Storage.WriteStateAsync(name, id, read);
            Assert.DoesNotContain(states, state => state.State.ETag == read.ETag);
        }

        Task<TestSilo> StartAsync(string name) =>
            TestSilo.StartAsync(
                _root[name],
                options => (options.GrainStorageSerializer, options.MoveInFrom) = (new Verbatim(), "old"),
                silo => silo.AddF2GrainStorage("old", old => old.DataDirectory = _root["old"])
            );
    }

    [Fact]
    public async Task A_store_without_grains_goes_out_and_in_too()
    {
        string before;
        await using (
            var store = await F2Store.OpenAsync(new F2StoreOptions { DataDirectory = _root["original"], Owner = "me" })
        )
        {
            await store.PutAsync("key", "value");
            await store.UpsertAsync(new byte[] { 255 }, new byte[] { 0 });
            await store.PutAsync("", "");
            before = await store.DumpAsync();
        }

        Assert.Equal(
            0,
            (
                await ToolRun.WithInputAsync(
                    (await ToolRun.OkAsync("export", _root["original"])).Output.Utf8(),
                    "import",
                    _root["copy"],
                    "-"
                )
            ).ExitCode
        );

        Assert.Equal("value", (await ToolRun.OkAsync("get", _root["copy"], "key")).Lines[1]);
        await using var copy = await F2Store.OpenAsync(
            new F2StoreOptions { DataDirectory = _root["copy"], Owner = "me" }
        );
        Assert.Equal(before, await copy.DumpAsync());
    }

    [Theory]
    [InlineData("utf-8", true, "\r\n")]
    [InlineData("utf-8", false, "\r")]
    [InlineData("utf-16", true, "\r\n")]
    [InlineData("utf-16", false, "\n")]
    [InlineData("utf-16BE", true, "\n")]
    [InlineData("utf-16BE", false, "\n")]
    [InlineData("utf-32", true, "\n")]
    public async Task A_file_imports_however_it_was_saved(string encodingName, bool hasMark, string newLine)
    {
        var encoding = Encoding.GetEncoding(encodingName);
        await File.WriteAllBytesAsync(
            _root["in.jsonl"],
            [
                .. hasMark ? encoding.Preamble : [],
                .. encoding.GetBytes($"\n{Line}\n \t\n\n  {Line.Replace("é1", "é2")} ".Replace("\n", newLine)),
            ]
        );

        await ToolRun.OkAsync("import", _root["store"], _root["in.jsonl"]);

        await using var silo = await TestSilo.StartAsync(_root["store"]);
        Assert.Equal("café", (await silo.Client.GetGrain<INoteGrain>("é1").Read()).Text);
        Assert.Equal("café", (await silo.Client.GetGrain<INoteGrain>("é2").Read()).Text);
    }

    [Theory]
    [InlineData("{\"type\":\"note\",", "not valid JSON")]
    [InlineData("[]", "not a JSON object")]
    [InlineData("""{"type":"note","key":"a","state":"s","jsno":1}""", "\"jsno\" is not a property")]
    [InlineData("""{"type":"note","key":"a","key":"b","state":"s","json":1}""", "\"key\" twice")]
    [InlineData("""{"type":"note","key":42,"state":"s","json":1}""", "hexadecimal")]
    [InlineData("""{"type":"note","key":"a","json":1}""", "needs \"type\" and \"state\"")]
    [InlineData("""{"key":"a","json":1}""", "needs \"type\" and \"state\"")]
    [InlineData("""{"type":"note","key":"a","state":"s"}""", "has no value")]
    [InlineData("""{"type":"note","key":"a","state":"s","base64":"***"}""", "not Base64")]
    [InlineData("""{"type":"note","key":"a","state":"s","json":1,"text":"2\n"}""", "differ")]
    [InlineData("""{"type":"note","key":"\ud800","state":"s","json":1}""", "not Unicode")]
    [InlineData("""{"service":"other","type":"note","key":"a","state":"s","json":1}""", "It is for service 'other'")]
    [InlineData("""{"type":"note","key":"é","state":"s","json":1}""", "Save the file as UTF-8")]
    public async Task A_bad_record_is_named_by_its_line_before_anything_changes(string line, string fault)
    {
        await ToolRun.WithInputAsync(Line.Utf8(), "import", _root["existing"], "-");
        await File.WriteAllBytesAsync(
            _root["in.jsonl"],
            [.. $"{Line.Replace("café", "changed")}\n\n".Utf8(), .. Encoding.Latin1.GetBytes(line)]
        );
        var before = TempDirectory.Fingerprint(_root.Path);

        foreach (var store in new[] { "existing", "new" })
        {
            var run = await ToolRun.OfAsync("import", _root[store], _root["in.jsonl"]);
            run.AssertFailed(2, fault);
            Assert.StartsWith("f2: Line 3: ", run.Errors);
        }

        Assert.Equal(before, TempDirectory.Fingerprint(_root.Path));
        Assert.False(Directory.Exists(_root["new"]));
    }

    [Fact]
    public async Task Over_an_existing_store_a_state_gets_a_new_ETag_and_another_service_must_be_asked_for()
    {
        await ToolRun.WithInputAsync(Line.Utf8(), "import", _root["store"], "-");
        var exported = (await ToolRun.ExportAsync(_root["store"]))[0];
        var edited = exported.Replace("café", "edited").Replace("tests", "other").Utf8();

        (await ToolRun.WithInputAsync(edited, "import", _root["store"], "-")).AssertFailed(2, "add --service");
        Assert.Equal(
            0,
            (await ToolRun.WithInputAsync(edited, "import", _root["store"], "-", "--service", "tests")).ExitCode
        );

        var stored = (await ToolRun.OkAsync("get", _root["store"], "note/é1", "--json")).Json;
        Assert.Equal("edited", stored.GetProperty("json").GetProperty("Text").GetString());
        Assert.DoesNotContain(stored.GetProperty("etag").GetString()!, exported);
    }

    [Fact]
    public async Task The_stores_of_a_cluster_export_each_state_once_and_import_only_their_own()
    {
        await using (var cluster = await new TestCluster(_root, 2).StartAsync("a", "b"))
        {
            await Task.WhenAll(
                Enumerable
                    .Range(0, 40)
                    .Select(key => cluster.Grains("a").GetGrain<INoteGrain>($"{key}").Write("before"))
            );
        }

        string[] lines = [.. await ToolRun.ExportAsync(_root["a"]), .. await ToolRun.ExportAsync(_root["b"])];
        await File.WriteAllLinesAsync(_root["all.jsonl"], lines.Select(line => line.Replace("before", "after")));

        Assert.Equal(40, lines.Length);
        (
            await ToolRun.OfAsync(
                "get",
                _root["a"],
                $"note/{JsonDocument.Parse(lines[^1]).RootElement.GetProperty("key")}"
            )
        ).AssertFailed(4, "another store of the cluster");
        (await ToolRun.OfAsync("import", _root["a"], _root["all.jsonl"])).AssertFailed(2, "--only-owned");
        await ToolRun.OkAsync("import", _root["a"], _root["all.jsonl"], "--only-owned");
        await ToolRun.OkAsync("import", _root["b"], _root["all.jsonl"], "--only-owned");
        await using var restarted = await new TestCluster(_root, 2).StartAsync("a", "b");
        Assert.All(
            await Task.WhenAll(
                Enumerable.Range(0, 40).Select(key => restarted.Grains("a").GetGrain<INoteGrain>($"{key}").Read())
            ),
            note => Assert.Equal("after", note.Text)
        );
    }

    /// <summary>Stores byte arrays as they are.</summary>
    private sealed class Verbatim : IGrainStorageSerializer
    {
        public BinaryData Serialize<T>(T input) => new((byte[])(object)input);

        public T Deserialize<T>(BinaryData input) => (T)(object)input.ToArray();
    }
}
