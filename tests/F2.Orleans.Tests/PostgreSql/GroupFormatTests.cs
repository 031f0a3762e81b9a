using F2.Orleans.PostgreSql.Rows;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>The bytes of a group in the journal table, which later releases must still read.</summary>
public sealed class GroupFormatTests
{
    private static readonly DateTime Time = new(ticks: 0x0102, DateTimeKind.Utc);

    [Fact]
    public void A_write_and_a_clear_have_the_bytes_of_format_1()
    {
        var write = new Entry(Key: [0xAA], Value: [0xBB, 0xCC], Version: 7, Time);
        var clear = new Entry(Key: [0xDD], Value: null, Version: 8, Time);

        var piece = Assert.Single(GroupFormat.Write([write, clear]));

        const string Expected =
            "01 0700000000000000 0201000000000000 01000000 02000000 AA BBCC "
            + "0800000000000000 0201000000000000 01000000 FFFFFFFF DD";
        Assert.Equal(Expected.Replace(" ", ""), Convert.ToHexString(piece));
    }

    [Fact]
    public void A_large_group_is_split_between_entries_and_is_read_back_in_order()
    {
        int[] sizes = [30_000, 30_000, 30_000, 200_000, 0, 10];
        var entries = sizes.Select((size, index) => new Entry([(byte)index], new byte[size], index, Time)).ToArray();
        Array.ForEach(entries, entry => Random.Shared.NextBytes(entry.Value));

        var pieces = GroupFormat.Write(entries);

        Assert.Equal([2, 1, 1, 2], pieces.Select(piece => GroupFormat.Read([piece]).Count));
        var read = GroupFormat.Read([.. pieces]);
        Assert.Equal(entries.Select(entry => entry.Version), read.Select(entry => entry.Version));
        Assert.Equal(entries.Select(entry => entry.Key), read.Select(entry => entry.Key));
        Assert.Equal(entries.Select(entry => entry.Value), read.Select(entry => entry.Value));
    }

    [Fact]
    public void A_piece_that_is_cut_short_or_of_a_newer_format_is_refused()
    {
        var piece = GroupFormat.Write([new Entry([1], [2, 3], Version: 1, Time)])[0];

        Assert.Throws<InvalidDataException>(() => GroupFormat.Read([piece[..^1]]));
        Assert.Throws<InvalidDataException>(() => GroupFormat.Read([piece[..10]]));
        Assert.Throws<InvalidDataException>(() =>
            GroupFormat.Read([
                [2, .. piece[1..]],
            ])
        );
    }
}
