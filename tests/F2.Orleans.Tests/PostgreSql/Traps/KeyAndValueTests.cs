using System.Text;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Keys and values that PostgreSQL would refuse, or confuse, if they were stored as they are.</summary>
public sealed class KeyAndValueTests
{
    private const string Type = "test";
    private const string State = "state";

    public enum Route
    {
        /// <summary>The owner folds, as it stops.</summary>
        Fold,

        /// <summary>The owner crashes, and another silo reads its groups.</summary>
        Takeover,
    }

    [PostgreSqlTheory]
    [InlineData(Route.Fold)]
    [InlineData(Route.Takeover)]
    public async Task Keys_of_any_length_and_with_any_bytes_each_have_a_row_of_their_own(Route route)
    {
        await using var site = await Site.CreateAsync();
        var keys = AwkwardKeys();
        var writer = await StartWriterAsync(site, route);
        var payloads = keys.Select((_, i) => Encoding.UTF8.GetBytes($"value {i}")).ToList();
        await Task.WhenAll(keys.Zip(payloads, (key, payload) => CreateAsync(writer, key, payload)));
        Assert.Equal(payloads, await Task.WhenAll(keys.Select(key => ReadAsync(writer, key))));

        var reader = await ReplaceAsync(site, writer, route);

        Assert.Equal(payloads, await Task.WhenAll(keys.Select(key => ReadAsync(reader, key))));
        var listed = await reader.Node.ListAsync(type: null, CancellationToken.None).ToListAsync();
        var listedKeys = listed.Select(state => GrainKey.Encode(state.GrainId, state.StateName));
        Assert.Equal(keys.Select(Convert.ToHexString).Order(), listedKeys.Select(Convert.ToHexString).Order());

        var clear = new Operation(OperationKind.Clear, keys[0]);
        await reader.Node.Parts.Router.ChangeAsync(clear, CancellationToken.None);
        await reader.StopAsync();
        var left = await site.Database.ScalarAsync<long>("SELECT count(*) FROM f2.grain_state");
        Assert.Equal(keys.Count - 1, left);
    }

    [PostgreSqlFact]
    public async Task Payloads_that_jsonb_refuses_do_not_break_a_query_over_the_others()
    {
        const int TooDeep = 200_000;
        byte[][] refused =
        [
            [],
            [0xFF, 0xFE, 0x00, 0x01],
            [.. "{\"Total\":"u8, 0x00, .. "500}"u8],
            [.. """{"Total":500,"Note":"\u0000"}"""u8],
            [.. """{"Total":500,"Note":"\ud800"}"""u8],
            [.. """{"Total":1e1000000}"""u8],
            [.. """{"Total":500"""u8],
            Encoding.UTF8.GetBytes(new string('[', TooDeep) + new string(']', TooDeep)),
        ];
        await using var site = await Site.CreateAsync();
        var node = await site.StartAsync();
        await Task.WhenAll(refused.Select((payload, i) => CreateAsync(node, TestNode.KeyOf($"refused {i}"), payload)));
        await node.SetAsync("large", """{"Total":150}""");
        await node.SetAsync("small", """{"Total":50}""");
        await node.StopAsync();

        const string Large = "SELECT grain_key FROM f2.grain_state WHERE (json ->> 'Total')::numeric > 100";
        const string Refused = "SELECT payload FROM f2.grain_state WHERE json IS NULL ORDER BY grain_key";
        Assert.Equal(["large"], await site.Database.QueryAsync(Large, row => row.GetString(0)));
        Assert.Equal(refused, await site.Database.QueryAsync(Refused, row => row.GetFieldValue<byte[]>(0)));
    }

    [PostgreSqlTheory]
    [InlineData(Route.Fold)]
    [InlineData(Route.Takeover)]
    public async Task A_value_of_64_MiB_is_read_back_by_another_silo(Route route)
    {
        await using var site = await Site.CreateAsync();
        var key = TestNode.KeyOf("grain");
        var payload = new byte[StoredValue.MaxPayloadBytes];
        new Random(1).NextBytes(payload);
        var writer = await StartWriterAsync(site, route);
        await CreateAsync(writer, key, payload);

        var reader = await ReplaceAsync(site, writer, route);

        var found = await ReadAsync(reader, key);
        Assert.True(payload.AsSpan().SequenceEqual(found));
    }

    private static List<byte[]> AwkwardKeys()
    {
        var random = new Random(1);
        var longest = new byte[F2Store.MaxKeyBytes - GrainKey.OverheadBytes - Type.Length - State.Length];
        random.NextBytes(longest);

        // The states of one grain are in one partition, so these differ only in their last byte.
        List<byte[]> keys = [KeyOf(longest, "stat1"), KeyOf(longest, "stat2")];
        keys.AddRange([KeyOf(longest[..3000], "stat1"), KeyOf(longest[..3000], "stat2")]);

        // These are the same as text, or up to a NUL.
        byte[][] alike =
        [
            [0x61],
            [0x61, 0x00],
            [0x61, 0x00, 0x62],
            [0x61, 0xFF],
            [0x61, 0xFE],
            [0x61, 0xC3],
        ];
        keys.AddRange(alike.Select(grain => KeyOf(grain, State)));
        keys.AddRange([KeyOf([0x61], "\0"), KeyOf([0x61], "\uFFFD"), KeyOf([0x61], "")]);
        keys.Add(GrainKey.Encode(new GrainId(new GrainType([0x00, 0xFF]), new IdSpan([0x61])), State));

        // Each of these is a prefix of the next, around the length from which a key is hashed.
        keys.AddRange(Enumerable.Range(240, 12).Select(length => KeyOf([0x62], new string('s', length))));
        return keys;
    }

    private static byte[] KeyOf(byte[] grain, string state) =>
        GrainKey.Encode(new GrainId(GrainType.Create(Type), new IdSpan(grain)), state);

    private static async Task<TestNode> StartWriterAsync(Site site, Route route)
    {
        var writer = await site.StartAsync();
        if (route == Route.Takeover)
        {
            site.Faults.Hold(writer, "fold");
        }

        return writer;
    }

    /// <summary>The new node has an empty directory, so it reads the rows.</summary>
    private static async Task<TestNode> ReplaceAsync(Site site, TestNode writer, Route route)
    {
        await (route == Route.Takeover ? site.CrashAsync(writer) : writer.StopAsync());
        return await site.StartAsync();
    }

    private static async Task CreateAsync(TestNode node, byte[] key, byte[] payload)
    {
        var write = new Operation(OperationKind.Write, key, StoredValue.Of(ValueKind.Serialized, payload), Expected: 0);
        var result = await node.Node.Parts.Router.ChangeAsync(write, CancellationToken.None);
        Assert.True(result.Succeeded);
    }

    private static async Task<byte[]> ReadAsync(TestNode node, byte[] key)
    {
        var found = await node.Node.Parts.Router.ReadAsync(key, CancellationToken.None);
        return StoredValue.Parse(found.Value).Payload.ToArray();
    }
}
