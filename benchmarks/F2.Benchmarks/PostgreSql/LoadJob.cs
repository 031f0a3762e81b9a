using System.Buffers.Binary;
using F2.Benchmarks.Harness;
using F2.TestServers;
using Microsoft.Extensions.DependencyInjection;
using Npgsql;
using Orleans.Storage;

namespace F2.Benchmarks.PostgreSql;

/// <summary>Stores the first value of each key in an empty database. It measures nothing.</summary>
internal sealed record LoadJob(Provider Provider, int Keys) : Job(Provider.System)
{
    public override Task RunAsync(Action<Measurement> report) =>
        Provider.WithNewSiloAsync(async silo =>
        {
            var storage = new CheckedStorage(silo.GetRequiredService<IGrainStorage>(), new Ledger(Keys), Values.Bytes);
            if (Provider.IsF2)
            {
                await CheckedStorage.ForEachKeyAsync(Keys, storage.CreateAsync);
                return;
            }

            await storage.CreateAsync(key: 0);
            await CopyOtherRowsAsync(silo.GetRequiredService<IGrainStorageSerializer>());
        });

    /// <summary>
    /// The ADO.NET provider would take minutes to write a million rows, so the row that it wrote is the pattern for the
    /// rest. A row that it could not find would fail the check of a later read.
    /// </summary>
    private async Task CopyOtherRowsAsync(IGrainStorageSerializer serializer)
    {
        const string ReadPattern = "SELECT graintypehash, graintypestring, serviceid, modifiedon FROM orleansstorage";
        const string Copy = """
            COPY orleansstorage (
                grainidhash, grainidn0, grainidn1, graintypehash, graintypestring, serviceid, modifiedon,
                payloadbinary, version
            ) FROM STDIN (FORMAT binary)
            """;
        var patterns = await Sql.QueryAsync(Provider.ConnectionString, ReadPattern, row =>
            new object[] { row[0], row[1], row[2], row[3] }
        );
        var pattern = patterns.Single();
        var hasher = new OrleansDefaultHasher();
        var keyBytes = new byte[sizeof(long)];

        await using var connection = new NpgsqlConnection(Provider.ConnectionString);
        await connection.OpenAsync();
        await using var rows = await connection.BeginBinaryImportAsync(Copy);
        for (long key = 1; key < Keys; key++)
        {
            BinaryPrimitives.WriteInt64BigEndian(keyBytes, key);
            var hash = hasher.Hash(keyBytes);
            var payload = serializer.Serialize(Values.First(key, Values.Bytes)).ToArray();
            await rows.WriteRowAsync(CancellationToken.None, [hash, 0L, key, .. pattern, payload, 1]);
        }

        await rows.CompleteAsync();
    }
}
