using F2.Orleans.Records;
using F2.Storage;
using Orleans.Storage;

namespace F2.Orleans.Tests.Provider;

/// <summary>One silo for all the tests of a class.</summary>
public sealed class SharedSilo : IAsyncLifetime, IDisposable
{
    private readonly TempDirectory _directory = new();
    private TestMode? _mode;

    internal TestSilo Silo { get; private set; }

    public Task InitializeAsync() => Task.CompletedTask;

    public async Task DisposeAsync()
    {
        await (Silo?.DisposeAsync() ?? ValueTask.CompletedTask);
        await (_mode?.DisposeAsync() ?? ValueTask.CompletedTask);
    }

    public void Dispose() => _directory.Dispose();

    /// <summary>The first test starts it, so that a class whose tests are all skipped needs no database.</summary>
    internal async Task EnsureStartedAsync(bool isOverPostgreSql)
    {
        _mode ??= isOverPostgreSql ? await TestMode.OverPostgreSqlAsync() : TestMode.Embedded;
        Silo ??= await TestSilo.StartAsync(_directory.Path, mode: _mode);
    }
}

/// <summary>What Orleans expects of any <see cref="IGrainStorage"/>.</summary>
public abstract class ContractTests(SharedSilo shared) : IClassFixture<SharedSilo>, IAsyncLifetime
{
    private readonly GrainId _grain = GrainId.Create("contract", Guid.NewGuid().ToString());

    public static TheoryData<bool, string?, bool, bool, bool> Rows
    {
        get
        {
            (bool Stored, string? ETag, bool Succeeds)[] rows =
            [
                (false, null, true),
                (false, "", true),
                (false, "*", true),
                (false, "12345", false),
                (false, "stale", false),
                (false, "0", false),
                (false, "x", false),
                (true, "current", true),
                (true, "*", true),
                (true, null, false),
                (true, "", false),
                (true, "stale", false),
                (true, "x", false),
                (true, "padded", false),
            ];
            bool[] either = [false, true];
            TheoryData<bool, string?, bool, bool, bool> data = [];
            foreach (
                var (row, clear, cold) in from row in rows
                from clear in either
                from cold in either
                select (row, clear, cold)
            )
            {
                data.Add(row.Stored, row.ETag, row.Succeeds, clear, cold);
            }

            return data;
        }
    }

    private F2GrainStorage Storage => shared.Silo.Storage;

    public Task InitializeAsync() => shared.EnsureStartedAsync(this is IOverPostgreSql);

    public Task DisposeAsync() => Task.CompletedTask;

    [ModeTheory]
    [MemberData(nameof(Rows))]
    public async Task A_write_or_clear_succeeds_exactly_with_the_right_ETag(
        bool stored,
        string? etag,
        bool succeeds,
        bool clear,
        bool cold
    )
    {
        var stale = (await WriteAsync(new Note { Text = "older" })).ETag;
        var current = await WriteAsync(new Note { Text = "stored" }, stale);
        if (!stored)
        {
            await Storage.ClearStateAsync("state", _grain, current);
        }

        await (cold ? Storage.CompactAsync() : Task.CompletedTask);
        var mine = new Note { Text = "mine" };
        etag = etag switch
        {
            "current" => current.ETag,
            "stale" => stale,
            "padded" => $"0{current.ETag}",
            _ => etag,
        };
        var state = new GrainState<Note>(mine, etag);
        var call = clear
            ? Storage.ClearStateAsync("state", _grain, state)
            : Storage.WriteStateAsync("state", _grain, state);

        if (succeeds)
        {
            await call;
            Assert.Equal(
                clear ? ("default", false, true) : ("mine", true, false),
                (state.State.Text, state.RecordExists, state.ETag is null)
            );
            Assert.True(clear || (state.ETag != stale && state.ETag != current.ETag && state.ETag != ""));
        }
        else
        {
            var conflict = await Assert.ThrowsAsync<InconsistentStateException>(() => call);
            Assert.Equal((current.ETag, etag), (conflict.StoredEtag, conflict.CurrentEtag));
            Assert.All(["'Default'", _grain.ToString(), "state 'state'"], name =>
                Assert.Contains(name, conflict.Message)
            );
            Assert.Equal((etag, false), (state.ETag, state.RecordExists));
            Assert.Same(mine, state.State);
        }

        var (expected, read) = (succeeds ? state : current, await ReadAsync<Note>());
        Assert.Equal(
            (expected.State, expected.ETag, expected.RecordExists),
            (read.State, read.ETag, read.RecordExists)
        );
    }

    [ModeFact]
    public async Task An_absent_read_resets_all_three_fields_without_needing_a_constructor()
    {
        var state = new OwnState<WithoutDefaultConstructor>
        {
            State = new(7),
            ETag = "leftover",
            RecordExists = true,
        };
        await Storage.ReadStateAsync("state", _grain, state);
        Assert.Equal((0, null, false), (state.State.Number, state.ETag, state.RecordExists));
    }

    [ModeFact]
    public async Task Equal_data_gets_a_new_ETag()
    {
        var first = await WriteAsync(new Note());
        Assert.NotEqual(first.ETag, (await WriteAsync(new Note(), first.ETag)).ETag);
    }

    [ModeFact]
    public async Task A_null_state_reads_back_as_default_state_with_a_usable_ETag()
    {
        var written = await WriteAsync<Note>(null);
        var read = await ReadAsync<Note>();
        Assert.Equal((new Note(), written.ETag), (read.State, read.ETag));
        await WriteAsync(new Note { Text = "next" }, read.ETag);
    }

    [ModeFact]
    public async Task Bytes_that_do_not_deserialize_are_an_error_that_leaves_the_state_alone()
    {
        await WriteAsync("not a note");
        var state = new GrainState<Note>(new Note { Text = "mine" }, "tag");
        var failure = await Assert.ThrowsAsync<InvalidDataException>(() =>
            Storage.ReadStateAsync("state", _grain, state)
        );
        Assert.Contains(_grain.ToString(), failure.Message);
        Assert.Equal(("mine", "tag", false), (state.State.Text, state.ETag, state.RecordExists));
    }

    [ModeFact]
    public async Task The_state_is_serialized_before_the_call_returns()
    {
        var state = new GrainState<Note>(new Note { Text = "at the call" });
        var write = Storage.WriteStateAsync("state", _grain, state);
        state.State.Text = "changed later";
        await write;
        Assert.Equal("at the call", (await ReadAsync<Note>()).State.Text);
    }

    [ModeFact]
    public async Task A_cancelled_call_changes_nothing()
    {
        var state = await WriteAsync(new Note { Text = "stored" });
        var (storage, etag, cancelled) = ((IGrainStorage)Storage, state.ETag, new CancellationToken(true));
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() =>
            storage.WriteStateAsync("state", _grain, state, cancelled)
        );
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() =>
            storage.ClearStateAsync("state", _grain, state, cancelled)
        );
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() =>
            storage.ReadStateAsync("state", _grain, state, cancelled)
        );
        Assert.Equal((etag, etag), (state.ETag, (await ReadAsync<Note>()).ETag));
    }

    [ModeFact]
    public async Task States_whose_parts_would_join_to_the_same_text_stay_apart()
    {
        (string Type, string Key, string Name)[] states =
        [
            ("a", "b/c", "d"),
            ("a/b", "c", "d"),
            ("a", "b", "c/d"),
            ("ab", "c", "d"),
            ("a", "bc", "d"),
            ("a", "b", "cd"),
            ("a", "B", "cd"),
            ("a", "é\0", ""),
        ];
        foreach (var (type, key, name) in states)
        {
            await Storage.WriteStateAsync(
                name,
                GrainId.Create(type, key),
                new GrainState<string>($"{type}|{key}|{name}")
            );
        }

        foreach (var (type, key, name) in states)
        {
            var state = new GrainState<string>();
            await Storage.ReadStateAsync(name, GrainId.Create(type, key), state);
            Assert.Equal($"{type}|{key}|{name}", state.State);
        }
    }

    [ModeFact]
    public async Task A_key_or_state_over_the_limit_is_refused_by_name()
    {
        var stored = await WriteAsync("small");
        var longKey = await Assert.ThrowsAsync<ArgumentException>(() =>
            Storage.WriteStateAsync("state", GrainId.Create("t", new string('k', 70_000)), stored)
        );
        Assert.Matches("^The key of state 'state' of grain 't/k{1,200}…' has 70012 bytes.*65536", longKey.Message);

        var large = await Assert.ThrowsAsync<ArgumentException>(() =>
            WriteAsync(new string('v', F2Store.MaxValueBytes), stored.ETag)
        );
        Assert.Contains(_grain.ToString(), large.Message);
        Assert.Equal(stored.ETag, (await ReadAsync<string>()).ETag);
    }

    [ModeFact]
    public async Task A_conflict_reaches_the_caller_as_itself_and_deactivates_the_grain()
    {
        var grain = shared.Silo.Client.GetGrain<INoteGrain>("conflicted");
        var before = await grain.Write("mine");
        await Storage.WriteStateAsync(
            "note",
            grain.GetGrainId(),
            new GrainState<Note>(new Note { Text = "theirs" }, "*")
        );

        await Assert.ThrowsAsync<InconsistentStateException>(() => grain.Write("too late"));
        var after = await grain.Read();
        Assert.Equal("theirs", after.Text);
        Assert.NotEqual(before.Activation, after.Activation);
    }

    private async Task<GrainState<T>> WriteAsync<T>(T? value, string? etag = null)
    {
        var state = new GrainState<T>(value, etag);
        await Storage.WriteStateAsync("state", _grain, state);
        return state;
    }

    private async Task<GrainState<T>> ReadAsync<T>()
    {
        var state = new GrainState<T>(default, "ignored by a read");
        await Storage.ReadStateAsync("state", _grain, state);
        return state;
    }

    public sealed record WithoutDefaultConstructor(int Number);

    private sealed class OwnState<T> : IGrainState<T>
    {
        public T State { get; set; }

        public string? ETag { get; set; }

        public bool RecordExists { get; set; }
    }

    public sealed class Embedded(SharedSilo shared) : ContractTests(shared)
    {
        [Fact]
        public void The_stored_key_and_its_partition_are_frozen()
        {
            Assert.Equal(
                "00D5" + "0004" + "6E6F7465" + "0003" + "612F62" + "7374617465",
                Convert.ToHexString(GrainKey.Encode(GrainId.Create("note", "a/b"), "state"))
            );
            Assert.Equal(
                GrainKey.PartitionCount,
                Enumerable
                    .Range(0, 5000)
                    .Select(key => GrainKey.PartitionOf(GrainId.Create("note", $"{key}")))
                    .Distinct()
                    .Count()
            );
        }
    }

    public sealed class OverPostgreSql(SharedSilo shared) : ContractTests(shared), IOverPostgreSql;
}
