using F2.Orleans.Records;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Serialization;
using Orleans.Storage;

namespace F2.Orleans.Tests.Provider;

public sealed class LifetimeTests : IDisposable
{
    private readonly TempDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData(false, F2Durability.Synced)]
    [InlineData(true, F2Durability.Synced)]
    [InlineData(false, F2Durability.Interval)]
    [InlineData(true, F2Durability.CheckpointOnly)]
    public async Task State_ETags_clears_and_last_words_survive_a_restart(bool binary, F2Durability durability)
    {
        NoteView written;
        await using (var silo = await StartAsync())
        {
            written = await silo.Client.GetGrain<INoteGrain>("kept").Write("ünïcode \"and\" quotes");
            await silo.Client.GetGrain<INoteGrain>("cleared").Write("gone");
            await silo.Client.GetGrain<INoteGrain>("cleared").Clear();
            await Task.WhenAll(
                Enumerable
                    .Range(0, 100)
                    .Select(i => silo.Client.GetGrain<INoteGrain>($"late-{i}").SetWhenDeactivated($"bye {i}"))
            );
        }

        await using (var store = await F2Store.OpenAsync(new() { DataDirectory = _directory.Path }))
        {
            Assert.All(await store.ScanAsync().Where(record => record.Key.Span[0] == 0).ToListAsync(), record =>
                Assert.Equal(!binary, record.Value.Span[1] == '{')
            );
        }

        await using var restarted = await StartAsync();
        var read = await restarted.Client.GetGrain<INoteGrain>("kept").Read();
        Assert.Equal(written with { Activation = read.Activation }, read);
        Assert.False((await restarted.Client.GetGrain<INoteGrain>("cleared").Read()).Exists);
        for (var i = 0; i < 100; i++)
        {
            Assert.Equal($"bye {i}", (await restarted.Client.GetGrain<INoteGrain>($"late-{i}").Read()).Text);
        }

        Task<TestSilo> StartAsync() =>
            TestSilo.StartAsync(
                _directory.Path,
                options => options.Durability = durability,
                silo =>
                {
                    if (binary)
                    {
                        silo.Services.AddOptions<F2GrainStorageOptions>("Default")
                            .Configure<Serializer>(
                                (options, serializer) =>
                                    options.GrainStorageSerializer = new OrleansGrainStorageSerializer(serializer)
                            );
                    }
                }
            );
    }

    [Fact]
    public async Task An_idle_grain_sinks_to_the_cold_log_while_a_busy_one_never_reads_the_disk()
    {
        await using var silo = await TestSilo.StartAsync(_directory.Path, options =>
            options.MemoryBudgetBytes = 16 << 20
        );
        var (idle, busy) = (silo.Client.GetGrain<INoteGrain>("idle"), silo.Client.GetGrain<INoteGrain>("busy"));
        var before = await idle.Write("asleep");
        await silo.Cluster.DeactivateAsync(idle);

        // Other grains' writes push the log along, and only the engine's own policy compacts it. A round of them is far
        // shorter than the read-only part of its memory, in which the busy grain's next write must find its record.
        var (filler, increments) = (Filler.Text("", 21_000), 0);
        for (var round = 0; silo.Storage.GetStatistics().HotColdCompactions < 2; round++)
        {
            await Task.WhenAll(
                Enumerable
                    .Range(0, 4)
                    .Select(i =>
                        silo.Storage.WriteStateAsync(
                            "state",
                            GrainId.Create("filler", $"{round}-{i}"),
                            new GrainState<string>(filler, "*")
                        )
                    )
            );
            Assert.Equal(++increments, await busy.Increment());
        }

        Assert.True(silo.Storage.GetStatistics() is { WritesThatReadDisk: 0, HotLogDiskReads: 0, ColdLogReads: 0 });
        var after = await idle.Read();
        Assert.Equal(before with { Activation = after.Activation }, after);
        Assert.NotEqual(before.Activation, after.Activation);

        await idle.Write("awake");
        Assert.True(silo.Storage.GetStatistics() is { WritesThatReadDisk: 0, HotLogDiskReads: 0, ColdLogReads: 1 });
    }

    [Fact]
    public async Task An_engine_error_reaches_a_client_with_its_message()
    {
        await using (var silo = await TestSilo.StartAsync(_directory.Path))
        {
            await silo.Client.GetGrain<INoteGrain>("damaged").Write("precious");
        }

        var log = Directory.GetFiles(_directory.Path, "hot-*").Single();
        var bytes = await File.ReadAllBytesAsync(log);
        bytes[bytes.AsSpan().IndexOf("precious"u8)] ^= 1;
        await File.WriteAllBytesAsync(log, bytes);

        await using var restarted = await TestSilo.StartAsync(_directory.Path);
        var failure = await Assert.ThrowsAnyAsync<Exception>(restarted.Client.GetGrain<INoteGrain>("damaged").Read);
        var recordStart =
            bytes
                .AsSpan()
                .IndexOf(GrainKey.Encode(restarted.Client.GetGrain<INoteGrain>("damaged").GetGrainId(), "note"))
            - F2.Storage.Log.Record.HeaderBytes;
        Assert.Contains($"'{log}' is damaged at offset {recordStart}:", failure.GetBaseException().Message);
        Assert.Equal(F2StorageError.Damaged, Assert.IsType<F2StorageException>(failure.GetBaseException()).Error);
    }
}
