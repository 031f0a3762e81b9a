using System.Runtime.CompilerServices;
using F2.Orleans.Listing;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Tests.Clusters;

/// <summary>Cursors over a scan whose first record takes longer than a page may.</summary>
public class ListCursorTests
{
    private static readonly TimeSpan PageTime = TimeSpan.FromMilliseconds(1);

    private readonly TaskCompletionSource _firstRecord = new();
    private bool _hasScanEnded;

    [Fact]
    public async Task Pages_are_empty_until_the_record_comes_and_it_is_listed_once()
    {
        await using var cursor = NewCursor();
        Assert.True(await cursor.PageAsync(0) is { States: [], IsLast: false });
        Assert.True(await cursor.PageAsync(1) is { States: [], IsLast: false });

        _firstRecord.SetResult();

        List<ListPage> pages = [];
        while (pages is not [.., { IsLast: true }])
        {
            pages.Add((await cursor.PageAsync(2 + pages.Count))!);
        }

        Assert.Single(pages.SelectMany(page => page.States));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Closing_ends_the_scan(bool hasFirstRecord)
    {
        if (hasFirstRecord)
        {
            _firstRecord.SetResult();
        }

        var cursor = NewCursor();
        await cursor.PageAsync(0);
        Assert.False(_hasScanEnded);

        await cursor.DisposeAsync();

        Assert.True(_hasScanEnded);
    }

    private ListCursor NewCursor() => new([NodeCalls.PartitionOf(1)], type: null, pageBytes: 1, PageTime, ScanAsync());

    private async IAsyncEnumerable<F2Record> ScanAsync([EnumeratorCancellation] CancellationToken closed = default)
    {
        try
        {
            await _firstRecord.Task.WaitAsync(Gate.Patience, closed);
            var value = StoredValue.Of(ValueKind.Serialized, "text".Utf8());
            yield return new F2Record(SimulatedClients.KeyOf(1), value, new F2Version(1));
        }
        finally
        {
            _hasScanEnded = true;
        }
    }
}
