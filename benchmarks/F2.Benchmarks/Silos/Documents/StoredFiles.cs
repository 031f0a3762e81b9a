using F2.Orleans;
using F2.TestServers;

namespace F2.Benchmarks.Silos.Documents;

/// <summary>What a provider keeps on disk.</summary>
internal interface IStoredFiles
{
    /// <summary>Does the writes that the provider has put off.</summary>
    Task CheckpointAsync();

    /// <summary>Drops all garbage.</summary>
    Task CompactAsync();

    /// <summary>The records with their garbage and their index, without the journal.</summary>
    Task<long> DataBytesAsync();

    /// <summary>All files, with the journal.</summary>
    Task<long> FileBytesAsync();
}

internal sealed class F2Files(F2GrainStorage storage, string directory) : IStoredFiles
{
    public Task CheckpointAsync() => storage.CheckpointAsync();

    public Task CompactAsync() => storage.CompactAsync();

    public Task<long> DataBytesAsync()
    {
        var statistics = storage.GetStatistics();
        return Task.FromResult(statistics.HotLogBytes + statistics.ColdLogBytes + statistics.ChunkLogBytes);
    }

    public Task<long> FileBytesAsync() => Task.FromResult(Scratch.SizeOfTree(directory));
}

internal sealed class PostgreSqlFiles(string connectionString) : IStoredFiles
{
    private const string TableSize = "pg_total_relation_size('OrleansStorage')";
    private const string WalSize = "(SELECT sum(size)::bigint FROM pg_ls_waldir())";

    // A checkpoint or a rewrite of the table can take longer than the default timeout.
    private readonly string _connectionString = $"{connectionString};Command Timeout=600";

    public Task CheckpointAsync() => Sql.ExecuteAsync(_connectionString, "CHECKPOINT");

    public Task CompactAsync() => Sql.ExecuteAsync(_connectionString, "VACUUM FULL OrleansStorage");

    public Task<long> DataBytesAsync() => SelectAsync(TableSize);

    public Task<long> FileBytesAsync() => SelectAsync($"{TableSize} + {WalSize}");

    private Task<long> SelectAsync(string expression) =>
        Sql.ScalarAsync<long>(_connectionString, $"SELECT {expression}");
}
