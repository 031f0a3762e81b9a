using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos.Documents;

/// <summary>
/// Makes any revision of any order from those two numbers. So a read can be checked in full, and the callers need not
/// hold all orders in memory.
/// </summary>
internal static class Orders
{
    public const int LinesPerOrder = 100;

    private const int Products = 50_000;
    private const int MaxQuantity = 40;
    private const int Statuses = 5;

    private static readonly string[] Colors = Words(
        "Black White Red Navy Olive Grey Teal Amber Ivory Coral Sand Plum Mint Rust Blue Pink"
    );
    private static readonly string[] Materials = Words(
        "oak steel cotton wool glass linen brass bamboo leather nylon copper clay felt cork pine silk"
    );
    private static readonly string[] Articles = Words(
        "lamp shelf towel mug chair rug vase tray hook bowl clock frame stool basket mirror kettle "
            + "apron pillow bench jar desk scarf belt glove pan rack blind crate mat cup bag box"
    );
    private static readonly Line[] Catalog = MakeCatalog();

    public static Order Make(int number, int revision)
    {
        var seed = Zipf.Mix((ulong)number);
        List<Line> lines = new(LinesPerOrder);
        for (var index = 0; index < LinesPerOrder; index++)
        {
            lines.Add(MakeLine(Zipf.Mix(seed + (ulong)index), ChangesOfLine(index, revision)));
        }

        return new Order
        {
            Number = number,
            Revision = revision,
            Customer = new Guid([.. BitConverter.GetBytes(seed), .. BitConverter.GetBytes(Zipf.Mix(~seed))]),
            Lines = lines,
        };
    }

    public static void Check(Order? read, int number, int revision)
    {
        var expected = Make(number, revision);

        // A record compares its lists by reference.
        var hasRightLines = read is not null && read.Lines.SequenceEqual(expected.Lines);
        if (!hasRightLines || read! with { Lines = expected.Lines } != expected)
        {
            throw new BenchmarkException($"Order {number} was not read as its revision {revision} was written.");
        }
    }

    /// <summary>Each revision changes the next line, going round.</summary>
    private static int ChangesOfLine(int index, int revision) =>
        (revision / LinesPerOrder) + (index < revision % LinesPerOrder ? 1 : 0);

    private static Line MakeLine(ulong seed, int changes)
    {
        var product = Catalog[seed % Products];
        var state = Zipf.Mix(seed) + (ulong)changes;
        return product with { Quantity = 1 + (int)(state % MaxQuantity), Status = (int)(Zipf.Mix(state) % Statuses) };
    }

    private static Line[] MakeCatalog()
    {
        var random = new Random(1);
        var catalog = new Line[Products];
        for (var index = 0; index < Products; index++)
        {
            catalog[index] = new Line
            {
                Sku = $"{random.GetString("ABCDEFGHJKLMNPRSTUVW", 2)}-{random.Next(100_000, 1_000_000)}",
                Name = $"{Pick(Colors)} {Pick(Materials)} {Pick(Articles)}",
                Price = random.Next(100, 30_000) / 100m,
            };
        }

        return catalog;

        string Pick(string[] words) => words[random.Next(words.Length)];
    }

    private static string[] Words(string text) => text.Split(' ');
}
