using System.Globalization;
using CsvHelper;
using CsvHelper.Configuration;
using F2.Storage;

namespace F2.Benchmarks.Trace;

internal readonly record struct TraceRequest(long Key, bool IsWrite, int Size);

/// <summary>
/// Reads a block trace in CSV. The column <c>lbn</c> is the key, and <c>op</c> is <c>28</c> for a read or <c>2a</c> for
/// a write of <c>size</c> bytes.
/// </summary>
internal static class TraceFile
{
    private static readonly string[] Columns = ["op", "size", "lbn"];

    public static List<TraceRequest> Read(string path)
    {
        using var csv = new CsvReader(
            new StreamReader(path),
            new CsvConfiguration(CultureInfo.InvariantCulture)
            {
                DetectDelimiter = true,
                TrimOptions = TrimOptions.Trim | TrimOptions.InsideQuotes,
                PrepareHeaderForMatch = header => header.Header.ToLowerInvariant(),
                ShouldSkipRecord = line => line.Row.Parser.Record!.All(string.IsNullOrWhiteSpace),
                MissingFieldFound = null,
                BadDataFound = null,
            }
        );
        if (!csv.Read() || !csv.ReadHeader() || Columns.Any(column => csv.GetFieldIndex(column, isTryGet: true) < 0))
        {
            throw new BenchmarkException($"'{path}' must start with a header that names the columns op, size and lbn.");
        }

        List<TraceRequest> requests = [];
        while (csv.Read())
        {
            var isWrite = csv["op"]?.ToLowerInvariant() switch
            {
                "2a" => true,
                "28" => false,
                _ => throw Bad("op", "28 (a read) or 2a (a write)"),
            };
            requests.Add(
                new TraceRequest(Number("lbn", long.MaxValue), isWrite, (int)Number("size", F2Store.MaxValueBytes - 64))
            );
        }

        return requests;

        long Number(string column, long max) =>
            long.TryParse(csv[column], NumberStyles.None, CultureInfo.InvariantCulture, out var number) && number <= max
                ? number
                : throw Bad(column, $"a whole number in plain digits, up to {max}");

        BenchmarkException Bad(string column, string expected) =>
            new($"'{path}', line {csv.Parser.RawRow}: {column} is '{csv[column]}', but must be {expected}.");
    }
}
